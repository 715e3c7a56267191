// Package keystone is the provider that checks passwords with OpenStack Keystone's v3 API.
package keystone

import (
	"net/url"
	"regexp"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/services/authenticator/provider/upstream"
)

// The domain that every Keystone starts with. OpenShift's manual gives its ID as a domainName, which works only
// where Keystone's database ignores case.
const (
	defaultDomainID   = "default"
	defaultDomainName = "Default"
)

// Settings are the provider's config keys.
type Settings struct {
	URL            string      `yaml:"url"`
	DomainName     string      `yaml:"domainName,omitempty"`
	DomainID       string      `yaml:"domainID,omitempty"`
	CA             config.File `yaml:"ca,omitempty"`
	config.KeyPair `yaml:",inline"`
	// UseKeystoneIdentity names an identity by the user's ID, and not by the user's name.
	UseKeystoneIdentity bool `yaml:"useKeystoneIdentity,omitempty"`
}

// Check implements provider.Settings.
func (s *Settings) Check(at config.Cursor, _ config.IdentityProvider, _ *config.Config) {
	switch parsed := at.At("url").URL(s.URL); {
	case parsed == nil:
	case parsed.RawQuery != "" || parsed.Fragment != "":
		at.At("url").Errorf(`may not have a "?" or a "#"`)
	case parsed.Scheme == "http" && !config.IsLoopback(parsed.Hostname()):
		at.At("url").Warnf("is not https, so passwords cross the network in the clear")
	}
	at.At("domainName").Require(s.DomainName != "" || s.DomainID != "")
	if s.DomainName != "" && s.DomainID != "" {
		at.At("domainID").Errorf("cannot be given with domainName")
	} else if s.DomainName == defaultDomainID {
		at.At("domainName").Warnf("%q is taken to mean Keystone's first domain, %q; write that, or give domainID", defaultDomainID, defaultDomainName)
	}
	s.KeyPair.Check()
}

// apiPath is what operators leave on the end of Keystone's address.
var apiPath = regexp.MustCompile(`(/v[23](\.\d+)?(/auth/tokens)?)?/*$`)

// Open implements provider.Settings.
func (s *Settings) Open(provider.Env) (provider.Provider, error) {
	api, err := url.Parse(s.URL)
	if err != nil {
		return provider.Provider{}, err
	}
	api.Path = apiPath.ReplaceAllString(api.Path, "") + "/v3"
	client, err := upstream.NewClient(s.CA, s.KeyPair)
	if err != nil {
		return provider.Provider{}, err
	}
	k := &server{client: client, api: api.String(), domain: domain{ID: s.DomainID, Name: s.DomainName}, namesByID: s.UseKeystoneIdentity}
	if s.DomainName == defaultDomainID {
		// Trying one spelling and then the other would count each wrong password twice towards a lockout.
		k.domain.Name = defaultDomainName
	}
	return provider.Provider{Password: k, Probe: k.probe, Close: client.CloseIdleConnections}, nil
}
