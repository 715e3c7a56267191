// Package requestheader is the provider that believes the headers of an authenticating proxy.
package requestheader

import (
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/pki"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// Settings are the provider's config keys.
type Settings struct {
	ChallengeURL             string      `yaml:"challengeURL,omitempty"`
	LoginURL                 string      `yaml:"loginURL,omitempty"`
	ClientCA                 config.File `yaml:"clientCA,omitempty"`
	ClientCommonNames        []string    `yaml:"clientCommonNames,omitempty"`
	Headers                  []string    `yaml:"headers"`
	EmailHeaders             []string    `yaml:"emailHeaders,omitempty"`
	NameHeaders              []string    `yaml:"nameHeaders,omitempty"`
	PreferredUsernameHeaders []string    `yaml:"preferredUsernameHeaders,omitempty"`
	// GroupsHeaders hold comma-separated names. A request that has none means no groups.
	GroupsHeaders []string `yaml:"groupsHeaders,omitempty"`
}

type headerList struct {
	key     string
	headers []string
}

func (s *Settings) headerLists() []headerList {
	return []headerList{
		{"headers", s.Headers}, {"emailHeaders", s.EmailHeaders}, {"nameHeaders", s.NameHeaders},
		{"preferredUsernameHeaders", s.PreferredUsernameHeaders}, {"groupsHeaders", s.GroupsHeaders},
	}
}

// Check implements provider.Settings.
func (s *Settings) Check(at config.Cursor, entry config.IdentityProvider, cfg *config.Config) {
	at.At("headers").Require(len(s.Headers) > 0)
	for _, list := range s.headerLists() {
		for i, header := range list.headers {
			if !httpguts.ValidHeaderFieldName(header) {
				at.At(list.key).Index(i).Errorf("%q is not a header name", header)
			}
		}
	}
	switch {
	case !s.ClientCA.IsZero():
	case len(s.ClientCommonNames) > 0:
		at.At("clientCA").Errorf("is required with clientCommonNames")
	case len(cfg.Sekisho.TrustedProxies) == 0:
		at.At("clientCA").Errorf("is required, unless sekisho.trustedProxies lists the proxy: otherwise anyone could send the headers and be anyone")
	}
	checkURL(at.At("challengeURL"), s.ChallengeURL, entry.Challenge)
	checkURL(at.At("loginURL"), s.LoginURL, entry.Login)
	if path, query, _ := strings.Cut(s.LoginURL, "?"); strings.Contains(query, "${query}") && !strings.HasSuffix(path, "/authorize") {
		at.At("loginURL").Warnf(`its path does not end in "/authorize", so the consent page will not be found`)
	}
	for _, other := range cfg.OAuth.IdentityProviders {
		if entry.Challenge && other.Challenge && other.Name != entry.Name {
			entry.At.At("challenge").Errorf("cannot be true here and for %q too: a client is either sent to the proxy or asked for a password", other.Name)
		}
	}
}

func checkURL(at config.Cursor, target string, needed bool) {
	if target == "" && !needed {
		return
	}
	base, query, _ := strings.Cut(target, "?")
	switch {
	case strings.Contains(base, "${"):
		at.Errorf(`may have ${url} and ${query} only after the "?"`)
	case at.URL(target) == nil:
	case !strings.Contains(query, "${url}") && !strings.Contains(query, "${query}"):
		at.Warnf("has neither ${url} nor ${query}, so the proxy cannot know what was asked for")
	}
}

// Open implements provider.Settings.
func (s *Settings) Open(env provider.Env) (provider.Provider, error) {
	p := &proxy{Settings: s, trusted: env.TrustedProxies, log: env.Log, described: &authnv1.Proxy{LoginUrl: s.LoginURL, ChallengeUrl: s.ChallengeURL}}
	for _, list := range s.headerLists() {
		p.described.Headers = append(p.described.Headers, list.headers...)
	}
	if !s.ClientCA.IsZero() {
		authorities, err := s.ClientCA.Certificates()
		if err != nil {
			return provider.Provider{}, err
		}
		p.roots = pki.Pool(authorities...)
		for _, authority := range authorities {
			p.described.ClientAuthorities = append(p.described.ClientAuthorities, authority.Raw)
		}
	}
	return provider.Provider{Proxy: p}, nil
}
