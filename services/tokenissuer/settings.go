package tokenissuer

import (
	"errors"
	"net/http"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/backchannel"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/clients"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/keys"
)

// Settings is all that the service takes from files: the config, its clients' secrets and the master keys.
type Settings struct {
	config     *checkedConfig
	masterKeys *keys.Cipher
}

// checkedConfig is a config whose clients have been checked. A reload replaces both at once.
type checkedConfig struct {
	*config.Config
	clients *clients.Settings
	// logoutClient posts logout tokens.
	logoutClient *http.Client
}

// LoadSettings reads and checks the settings. It needs no etcd, so a mistake can stop the server before it waits for one.
func LoadSettings(cfg *config.Config, files pki.Reader, masterKeyPath string) (Settings, error) {
	checked, configErr := checkConfig(cfg)
	masterKeys, keysErr := keys.ReadMasterKeys(files, masterKeyPath)
	if err := errors.Join(configErr, keysErr); err != nil {
		return Settings{}, err
	}
	return Settings{config: checked, masterKeys: masterKeys}, nil
}

// CheckConfig reports the problems that LoadSettings would find in a config.
func CheckConfig(cfg *config.Config) error {
	_, err := checkConfig(cfg)
	return err
}

func checkConfig(cfg *config.Config) (*checkedConfig, error) {
	clientSettings, err := clients.NewSettings(cfg)
	if err != nil {
		return nil, err
	}
	logoutClient, err := backchannel.NewHTTPClient(cfg.Sekisho.BackchannelLogoutCA)
	if err != nil {
		return nil, err
	}
	return &checkedConfig{Config: cfg, clients: clientSettings, logoutClient: logoutClient}, nil
}

// Prepare checks a reloaded config, and returns the function that puts it to use.
func (s *Service) Prepare(cfg *config.Config) (apply func(), err error) {
	checked, err := checkConfig(cfg)
	if err != nil {
		return nil, err
	}
	return func() {
		if previous := s.config.Load(); previous != nil {
			checked.clients.Succeed(previous.clients)
		}
		s.config.Store(checked)
		s.requestSync()
	}, nil
}

// PrepareKeys reads the master key file again, and returns the function that puts it to use.
func (s *Service) PrepareKeys(from pki.Reader, path string) (apply func(), err error) {
	masterKeys, err := keys.ReadMasterKeys(from, path)
	if err != nil {
		return nil, err
	}
	return func() {
		s.masterKeys.Store(masterKeys)
		s.requestSync()
	}, nil
}
