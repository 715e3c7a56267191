// Package github is the provider for GitHub and GitHub Enterprise.
package github

import (
	"context"
	"net/http"
	"regexp"
	"strings"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/services/authenticator/provider/oauthclient"
	"github.com/sekisho/sekisho/services/authenticator/provider/upstream"
)

var (
	organizationShape = regexp.MustCompile(`^[^/\s]+$`)
	teamShape         = regexp.MustCompile(`^[^/\s]+/[^/\s]+$`)
)

// Settings are the provider's config keys.
type Settings struct {
	oauthclient.Registration `yaml:",inline"`

	Organizations []string    `yaml:"organizations,omitempty"`
	Teams         []string    `yaml:"teams,omitempty"`
	Hostname      string      `yaml:"hostname,omitempty"`
	CA            config.File `yaml:"ca,omitempty"`
	// TeamsAsGroups needs the read:org scope, so by default it is on only where that is asked for anyway.
	TeamsAsGroups *bool `yaml:"teamsAsGroups,omitempty"`
}

func (s *Settings) restricted() bool { return len(s.Organizations)+len(s.Teams) > 0 }

func (s *Settings) givesGroups() bool {
	if s.TeamsAsGroups == nil {
		return s.restricted()
	}
	return *s.TeamsAsGroups
}

// Check implements provider.Settings.
func (s *Settings) Check(at config.Cursor, entry config.IdentityProvider, _ *config.Config) {
	s.Require(at)
	if entry.Challenge {
		entry.At.At("challenge").Errorf("cannot be true: GitHub takes no password from the command line")
	}
	if s.Hostname = strings.ToLower(strings.TrimSpace(s.Hostname)); s.Hostname != "" && !oauthclient.IsHost(s.Hostname) {
		at.At("hostname").Errorf("must be HOST or HOST:PORT, with no https:// and no path")
	}
	normalize(at.At("organizations"), s.Organizations, organizationShape, "an organization's name as it is in its URL")
	normalize(at.At("teams"), s.Teams, teamShape, "ORGANIZATION/TEAM, with the names as they are in the team's URL")
	switch {
	case len(s.Organizations) > 0 && len(s.Teams) > 0:
		at.At("teams").Warnf("is set with organizations, so a person must be in one of the organizations and also in one of the teams")
	case !s.restricted() && entry.MappingMethod != config.MapLookup:
		at.Warnf("has neither organizations nor teams, so anyone with an account there can log in")
	}
}

func normalize(at config.Cursor, names []string, shape *regexp.Regexp, want string) {
	for i, name := range names {
		if names[i] = strings.ToLower(strings.TrimSpace(name)); !shape.MatchString(names[i]) {
			at.Index(i).Errorf("%q must be %s", name, want)
		}
	}
}

func (s *Settings) bases() (site, api string) {
	switch {
	case s.Hostname == "" || s.Hostname == "github.com":
		return "https://github.com", "https://api.github.com"
	case strings.HasSuffix(s.Hostname, ".ghe.com"):
		// Enterprise Cloud with data residency is laid out like github.com.
		return "https://" + s.Hostname, "https://api." + s.Hostname
	}
	return "https://" + s.Hostname, "https://" + s.Hostname + "/api/v3"
}

// Open implements provider.Settings.
func (s *Settings) Open(env provider.Env) (provider.Provider, error) {
	web, err := upstream.NewClient(s.CA, config.KeyPair{})
	if err != nil {
		return provider.Provider{}, err
	}
	return s.open(env, web)
}

func (s *Settings) open(env provider.Env, web *http.Client) (provider.Provider, error) {
	scopes := []string{"user:email"}
	if s.restricted() || s.givesGroups() {
		scopes = append(scopes, "read:org")
	}
	site, api := s.bases()
	client, err := s.Client(web, site+"/login/oauth/authorize", site+"/login/oauth/access_token", scopes...)
	if err != nil {
		return provider.Provider{}, err
	}
	return provider.Provider{
		Redirect: &logins{Settings: s, client: client, api: api, log: env.Log},
		Probe:    func(ctx context.Context) error { return oauthclient.Reach(ctx, web, api+"/user") },
		Close:    web.CloseIdleConnections,
	}, nil
}
