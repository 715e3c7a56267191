// Package ldap is the provider that finds a person in an LDAP directory, and then binds as them.
package ldap

import (
	"cmp"
	"strings"
	"time"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

const (
	encodingPlain      = "plain"
	encodingOpenShift4 = "openshift4"

	defaultConnections = 16
	mostConnections    = 200
	// The default lets a login pass two silent servers within the authenticator's own deadline, the longest.
	defaultTimeoutSeconds = 5
	longestTimeoutSeconds = 15
)

// Settings are the provider's config keys.
type Settings struct {
	URL string `yaml:"url"`
	// FailoverURLs name replicas. The search is always the one in URL.
	FailoverURLs   []string      `yaml:"failoverURLs,omitempty"`
	BindDN         string        `yaml:"bindDN,omitempty"`
	BindPassword   config.Secret `yaml:"bindPassword,omitempty"`
	Insecure       bool          `yaml:"insecure"`
	CA             config.File   `yaml:"ca,omitempty"`
	Attributes     Attributes    `yaml:"attributes"`
	Groups         *Groups       `yaml:"groups,omitempty"`
	LowerCaseNames bool          `yaml:"lowerCaseNames,omitempty"`
	IDEncoding     string        `yaml:"idEncoding,omitempty"`
	MaxConnections int           `yaml:"maxConnections,omitempty"`
	// TimeoutSeconds bounds one operation on one server.
	TimeoutSeconds int `yaml:"timeoutSeconds,omitempty"`
}

// Attributes say where in an entry each part of an identity is. In each list the first with a value wins.
type Attributes struct {
	ID                []string `yaml:"id"`
	Email             []string `yaml:"email,omitempty"`
	Name              []string `yaml:"name,omitempty"`
	PreferredUsername []string `yaml:"preferredUsername,omitempty"`
}

// Check implements provider.Settings.
func (s *Settings) Check(at config.Cursor, _ config.IdentityProvider, _ *config.Config) {
	s.checkServers(at)
	if s.BindDN == "" && !s.BindPassword.IsZero() {
		at.At("bindDN").Errorf("is required with bindPassword")
	} else if s.BindDN != "" && s.BindPassword.IsZero() {
		at.At("bindPassword").Errorf("is required with bindDN")
	}
	s.Attributes.check(at.At("attributes"))
	if s.LowerCaseNames && len(s.Attributes.PreferredUsername) == 0 {
		at.At("lowerCaseNames").Errorf("needs attributes.preferredUsername: without it a user is named after the id, which is never altered")
	}
	if s.Groups != nil {
		s.Groups.check(at.At("groups"))
	}
	at.At("idEncoding").OneOf(cmp.Or(s.IDEncoding, encodingPlain), encodingPlain, encodingOpenShift4)
	checkRange(at.At("maxConnections"), s.MaxConnections, mostConnections)
	checkRange(at.At("timeoutSeconds"), s.TimeoutSeconds, longestTimeoutSeconds)
}

func (s *Settings) checkServers(at config.Cursor) {
	check := func(at config.Cursor, text string) location {
		at.Require(strings.TrimSpace(text) != "")
		parsed, err := parseURL(text)
		at.Check(err)
		if parsed.ldaps && s.Insecure {
			at.Errorf(`cannot start with ldaps:// when insecure is true`)
		}
		return parsed
	}
	first := check(at.At("url"), s.URL)
	for i, text := range s.FailoverURLs {
		place := at.At("failoverURLs").Index(i)
		if other := check(place, text); other.query != defaultQuery && other.query != first.query {
			place.Errorf("has a different search from url; give only the scheme, host and port")
		}
	}
	if s.Insecure {
		at.At("insecure").Warnf("is true, so passwords cross the network in the clear")
		if !s.CA.IsZero() {
			at.At("ca").Errorf("cannot be used when insecure is true")
		}
	}
}

func (a Attributes) check(at config.Cursor) {
	at.At("id").Require(len(a.ID) > 0)
	for key, list := range map[string][]string{"id": a.ID, "email": a.Email, "name": a.Name, "preferredUsername": a.PreferredUsername} {
		for i, name := range list {
			at.At(key).Index(i).Check(checkAttribute(name))
		}
	}
}

func checkRange(at config.Cursor, value, most int) {
	if at.IsSet() && (value < 1 || value > most) {
		at.Errorf("must be from 1 to %d", most)
	}
}

// Open implements provider.Settings.
func (s *Settings) Open(env provider.Env) (provider.Provider, error) {
	password, err := s.BindPassword.Reveal()
	if err != nil {
		return provider.Provider{}, err
	}
	connector := &dialer{
		bindDN: s.BindDN, bindPassword: password,
		timeout: time.Duration(cmp.Or(s.TimeoutSeconds, defaultTimeoutSeconds)) * time.Second,
	}
	if !s.Insecure {
		if connector.tls, err = config.ClientTLS(s.CA, config.KeyPair{}); err != nil {
			return provider.Provider{}, err
		}
	}
	d := &directory{Settings: s}
	var servers []server
	for i, text := range append([]string{s.URL}, s.FailoverURLs...) {
		parsed, err := parseURL(text)
		if err != nil {
			return provider.Provider{}, err
		}
		if servers = append(servers, parsed.server); i == 0 {
			d.users = parsed.query
		}
	}
	d.pool = newPool(connector, servers, cmp.Or(s.MaxConnections, defaultConnections), env.Log)
	return provider.Provider{Password: d, Recheck: d, Probe: d.probe, Close: d.pool.close}, nil
}
