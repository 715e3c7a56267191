// Package google is the provider for Google accounts.
package google

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/services/authenticator/internal/providers/openid"
	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/services/authenticator/provider/oauthclient"
	"github.com/sekisho/sekisho/services/authenticator/provider/upstream"
)

const anyDomain = "*"

var domainShape = regexp.MustCompile(`^[a-z0-9-]+(\.[a-z0-9-]+)+$`)

// Settings are the provider's config keys.
type Settings struct {
	oauthclient.Registration `yaml:",inline"`

	HostedDomain string `yaml:"hostedDomain,omitempty"`
}

// Check implements provider.Settings.
func (s *Settings) Check(at config.Cursor, entry config.IdentityProvider, _ *config.Config) {
	s.Require(at)
	if entry.Challenge {
		entry.At.At("challenge").Errorf("cannot be true: Google takes no password from the command line")
	}
	given := s.HostedDomain != ""
	s.HostedDomain = strings.ToLower(strings.TrimSpace(s.HostedDomain))
	switch open := !given || s.HostedDomain == anyDomain; {
	case !open && !domainShape.MatchString(s.HostedDomain):
		at.At("hostedDomain").Errorf(`must be one domain, such as example.com, or "*"`)
	case open && entry.MappingMethod != config.MapLookup:
		at.At("hostedDomain").Warnf("names no domain, so strangers with a Google account can log in")
	}
}

// Open implements provider.Settings.
func (s *Settings) Open(env provider.Env) (provider.Provider, error) {
	web, err := upstream.NewClient(config.File{}, config.KeyPair{})
	if err != nil {
		return provider.Provider{}, err
	}
	return s.open(env, web)
}

func (s *Settings) open(env provider.Env, web *http.Client) (provider.Provider, error) {
	settings := &openid.Settings{
		Registration: s.Registration,
		// Google documents both spellings.
		Issuer: "https://accounts.google.com", ExtraIssuers: []string{"accounts.google.com"},
		// OpenShift's endpoints, which a firewall may already allow. Discovery adds the keys.
		URLs: openid.URLs{ //nolint:gosec // Token is a URL, not a credential.
			Authorize: "https://accounts.google.com/o/oauth2/auth",
			Token:     "https://www.googleapis.com/oauth2/v3/token",
			UserInfo:  "https://www.googleapis.com/oauth2/v3/userinfo",
		},
		ExtraScopes: []string{"email", "profile"},
		Claims: openid.ClaimNames{
			ID: []string{"sub"}, PreferredUsername: []string{"preferred_username", "email"}, Name: []string{"name", "email"}, Email: []string{"email"},
		},
		ClockSkewSeconds: openid.DefaultClockSkewSeconds,
	}
	if s.HostedDomain != "" {
		settings.ExtraAuthorizeParameters = map[string]string{"hd": s.HostedDomain}
	}
	// Google has no prompt=login.
	return settings.OpenWith(env, web, openid.Dialect{FreshPrompt: "select_account", Admit: s.admit})
}

// admit goes by the token's hd alone. The browser can drop the parameter, and a personal account can have an
// address in any domain.
func (s *Settings) admit(idToken openid.Claims, _ *provider.Identity) error {
	switch domain := idToken.Text("hd"); {
	case s.HostedDomain == "":
	case domain == "":
		return &provider.Refusal{Reason: "the account is not in a hosted domain", Detail: "the ID token has no hd"}
	case s.HostedDomain != anyDomain && !strings.EqualFold(domain, s.HostedDomain):
		return &provider.Refusal{Reason: "the account is not in the domain " + s.HostedDomain, Detail: fmt.Sprintf("the ID token's hd is %q", domain)}
	}
	return nil
}
