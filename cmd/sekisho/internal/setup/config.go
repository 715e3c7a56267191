package setup

import (
	"bytes"
	"cmp"
	_ "embed"
	"fmt"
	"net"
	"net/url"
	"path/filepath"
	"strconv"
	"text/template"

	"github.com/sekisho/sekisho/internal/config"
)

//go:embed config.yaml.tmpl
var configTemplate string

// configValues fills in configTemplate.
type configValues struct {
	PublicURL    string
	BindAddress  string
	DataDir      string
	HtpasswdFile string
}

// renderConfig returns the text of a new config.
func renderConfig(o InitOptions) ([]byte, error) {
	publicURL, err := url.Parse(o.URL)
	if err != nil || publicURL.Scheme != "https" || publicURL.Hostname() == "" {
		return nil, fmt.Errorf("--url: %q is not a URL such as https://login.example.com", o.URL)
	}
	// Relative paths let the directory be moved, or mounted in a container.
	configDir := filepath.Dir(o.ConfigFile)
	dataDir, err := relativePath(configDir, string(o.Dir))
	if err != nil {
		return nil, err
	}
	htpasswdFile, err := relativePath(configDir, o.htpasswdFile())
	if err != nil {
		return nil, err
	}
	values := configValues{
		PublicURL:    o.URL,
		BindAddress:  bindAddress(publicURL),
		DataDir:      dataDir,
		HtpasswdFile: htpasswdFile,
	}

	parsed, err := template.New("config").Funcs(template.FuncMap{"quote": strconv.Quote}).Parse(configTemplate)
	if err != nil {
		return nil, err
	}
	var text bytes.Buffer
	if err := parsed.Execute(&text, values); err != nil {
		return nil, err
	}
	return text.Bytes(), nil
}

// bindAddress listens on every interface, unless the public URL is on loopback.
func bindAddress(publicURL *url.URL) string {
	host := "0.0.0.0"
	if config.IsLoopback(publicURL.Hostname()) {
		host = publicURL.Hostname()
	}
	return net.JoinHostPort(host, cmp.Or(publicURL.Port(), "8443"))
}

// relativePath is filepath.Rel for two paths of which only one may be absolute.
func relativePath(base, target string) (string, error) {
	absoluteBase, err := filepath.Abs(base)
	if err != nil {
		return "", err
	}
	absoluteTarget, err := filepath.Abs(target)
	if err != nil {
		return "", err
	}
	return filepath.Rel(absoluteBase, absoluteTarget)
}
