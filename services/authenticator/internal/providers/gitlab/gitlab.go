// Package gitlab is the provider for GitLab.com and self-hosted GitLab.
package gitlab

import (
	"errors"
	"net/url"
	"strconv"
	"strings"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/services/authenticator/internal/providers/openid"
	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/services/authenticator/provider/oauthclient"
	"github.com/sekisho/sekisho/services/authenticator/provider/upstream"
)

// Settings are the provider's config keys.
type Settings struct {
	oauthclient.Registration `yaml:",inline"`

	URL string      `yaml:"url"`
	CA  config.File `yaml:"ca,omitempty"`
	// Legacy uses the REST API, for an application that is registered without the openid scope.
	Legacy      bool     `yaml:"legacy,omitempty"`
	ExtraScopes []string `yaml:"extraScopes,omitempty"`
}

// Check implements provider.Settings.
func (s *Settings) Check(at config.Cursor, entry config.IdentityProvider, _ *config.Config) {
	s.Require(at)
	openid.CheckBaseURL(at.At("url"), s.URL)
	openid.CheckScopes(at.At("extraScopes"), s.ExtraScopes)
	if parsed, err := url.Parse(s.URL); err == nil && strings.EqualFold(parsed.Hostname(), "gitlab.com") && entry.MappingMethod != config.MapLookup {
		at.At("url").Warnf(`anyone with a GitLab.com account can log in, unless mappingMethod is "lookup"`)
	}
}

// Open implements provider.Settings.
func (s *Settings) Open(env provider.Env) (provider.Provider, error) {
	web, err := upstream.NewClient(s.CA, config.KeyPair{})
	if err != nil {
		return provider.Provider{}, err
	}
	base := strings.TrimRight(s.URL, "/")
	if s.Legacy {
		return s.openLegacy(env, web, base)
	}
	settings := &openid.Settings{
		Registration: s.Registration,
		Issuer:       base,
		URLs:         openid.URLs{Authorize: base + "/oauth/authorize", Token: base + "/oauth/token", UserInfo: base + "/oauth/userinfo"},
		ExtraScopes:  s.ExtraScopes,
		Claims: openid.ClaimNames{
			ID: []string{"sub"}, PreferredUsername: []string{"nickname", "preferred_username"},
			Name: []string{"name"}, Email: []string{"email"}, Groups: []string{"groups"},
		},
		ClockSkewSeconds: openid.DefaultClockSkewSeconds,
	}
	return settings.OpenWith(env, web, openid.Dialect{Admit: admit})
}

func admit(_ openid.Claims, identity *provider.Identity) error {
	// An old GitLab sends a hash, which would make a second identity for the same person after an upgrade.
	if _, err := strconv.ParseUint(identity.ID, 10, 64); err != nil {
		return errors.New("GitLab's sub is not a numeric user id; upgrade GitLab, or set legacy to true")
	}
	for i, path := range identity.Groups {
		identity.Groups[i] = groupName(path)
	}
	return nil
}

// groupName writes a subgroup with ":", since a group's name cannot hold "/". GitLab's paths cannot hold ":".
func groupName(path string) string { return strings.ReplaceAll(path, "/", ":") }
