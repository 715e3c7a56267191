// Package requestheader is the provider that takes an identity from the headers that an authenticating proxy sets.
package requestheader

import (
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/pki"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// Settings are the provider's config keys. In each list of headers, the first that has a value is used.
type Settings struct {
	ChallengeURL             string      `yaml:"challengeURL,omitempty"`
	LoginURL                 string      `yaml:"loginURL,omitempty"`
	ClientCA                 config.File `yaml:"clientCA,omitempty"`
	ClientCommonNames        []string    `yaml:"clientCommonNames,omitempty"`
	Headers                  []string    `yaml:"headers"`
	EmailHeaders             []string    `yaml:"emailHeaders,omitempty"`
	NameHeaders              []string    `yaml:"nameHeaders,omitempty"`
	PreferredUsernameHeaders []string    `yaml:"preferredUsernameHeaders,omitempty"`
	// GroupsHeaders hold comma-separated names. A request that has none of them means that there are no groups.
	GroupsHeaders []string `yaml:"groupsHeaders,omitempty"`
}

// headerList is a config key that lists headers, with its value.
type headerList struct {
	key     string
	headers []string
}

func (s *Settings) headerLists() []headerList {
	return []headerList{
		{key: "headers", headers: s.Headers},
		{key: "emailHeaders", headers: s.EmailHeaders},
		{key: "nameHeaders", headers: s.NameHeaders},
		{key: "preferredUsernameHeaders", headers: s.PreferredUsernameHeaders},
		{key: "groupsHeaders", headers: s.GroupsHeaders},
	}
}

// Check implements provider.Settings.
func (s *Settings) Check(at config.Cursor, entry config.IdentityProvider, cfg *config.Config) {
	s.checkHeaders(at)
	s.checkClientCA(at.At("clientCA"), cfg.Sekisho.TrustedProxies)
	if entry.Challenge || s.ChallengeURL != "" {
		checkProxyURL(at.At("challengeURL"), s.ChallengeURL)
	}
	if entry.Login || s.LoginURL != "" {
		checkProxyURL(at.At("loginURL"), s.LoginURL)
	}
	path, query, _ := strings.Cut(s.LoginURL, "?")
	if strings.Contains(query, "${query}") && !strings.HasSuffix(path, "/authorize") {
		at.At("loginURL").Warnf(`its path does not end in "/authorize", so the consent page will not be found`)
	}
	if entry.Challenge {
		checkNoOtherChallenge(entry, cfg)
	}
}

func (s *Settings) checkHeaders(at config.Cursor) {
	at.At("headers").Require(len(s.Headers) > 0)
	for _, list := range s.headerLists() {
		for i, header := range list.headers {
			if !httpguts.ValidHeaderFieldName(header) {
				at.At(list.key).Index(i).Errorf("%q is not a header name", header)
			}
		}
	}
}

// checkClientCA requires some way to tell the proxy from anyone else: its certificate, or else its address.
func (s *Settings) checkClientCA(at config.Cursor, trustedProxies config.Networks) {
	if !s.ClientCA.IsZero() {
		return
	}
	switch {
	case len(s.ClientCommonNames) > 0:
		at.Errorf("is required with clientCommonNames")
	case len(trustedProxies) == 0:
		at.Errorf("is required, unless sekisho.trustedProxies lists the proxy: " +
			"otherwise anyone could send the headers and be anyone")
	}
}

// checkProxyURL checks a URL to which a client that has not logged in is redirected.
func checkProxyURL(at config.Cursor, target string) {
	base, query, _ := strings.Cut(target, "?")
	if strings.Contains(base, "${") {
		at.Errorf(`may have ${url} and ${query} only after the "?"`)
		return
	}
	if at.URL(target) == nil {
		return
	}
	if !strings.Contains(query, "${url}") && !strings.Contains(query, "${query}") {
		at.Warnf("has neither ${url} nor ${query}, so the proxy cannot know what was asked for")
	}
}

func checkNoOtherChallenge(entry config.IdentityProvider, cfg *config.Config) {
	for _, other := range cfg.OAuth.IdentityProviders {
		if other.Challenge && other.Name != entry.Name {
			entry.At.At("challenge").Errorf(
				"cannot be true here and for %q too: a client is either sent to the proxy or asked for a password", other.Name)
		}
	}
}

// Open implements provider.Settings.
func (s *Settings) Open(env provider.Env) (provider.Provider, error) {
	p := &proxy{
		settings:       s,
		revoked:        env.Revoked,
		trustedProxies: env.TrustedProxies,
		description:    &authnv1.Proxy{LoginUrl: s.LoginURL, ChallengeUrl: s.ChallengeURL},
		log:            env.Log,
	}
	for _, list := range s.headerLists() {
		p.description.Headers = append(p.description.Headers, list.headers...)
	}
	if !s.ClientCA.IsZero() {
		certificates, err := s.ClientCA.Certificates()
		if err != nil {
			return provider.Provider{}, err
		}
		p.clientCAs = pki.Pool(certificates...)
		for _, certificate := range certificates {
			p.description.ClientAuthorities = append(p.description.ClientAuthorities, certificate.Raw)
		}
	}
	return provider.Provider{Proxy: p}, nil
}
