// Package openid is the OpenID Connect provider, and the relying party that GitLab and Google are built on.
package openid

import (
	"slices"
	"strings"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/services/authenticator/provider/oauthclient"
	"github.com/sekisho/sekisho/services/authenticator/provider/upstream"
)

const (
	// DefaultClockSkewSeconds is how far the provider's clock may be from ours.
	DefaultClockSkewSeconds = 60
	maxClockSkewSeconds     = 300

	secretInBody   = "client_secret_post"
	secretInHeader = "client_secret_basic"
)

// Settings are the provider's config keys.
type Settings struct {
	oauthclient.Registration `yaml:",inline"`

	CA     config.File `yaml:"ca,omitempty"`
	Issuer string      `yaml:"issuer,omitempty"`
	// DiscoveryURL is for a provider whose document is not under its issuer, or does not name it.
	DiscoveryURL string `yaml:"discoveryURL,omitempty"`
	// ExtraIssuers may also appear in a token that the same keys signed.
	ExtraIssuers []string `yaml:"extraIssuers,omitempty"`
	// URLs win over those that are discovered.
	URLs                     URLs              `yaml:"urls,omitempty"`
	ExtraScopes              []string          `yaml:"extraScopes,omitempty"`
	ExtraAuthorizeParameters map[string]string `yaml:"extraAuthorizeParameters,omitempty"`
	Claims                   ClaimNames        `yaml:"claims"`
	GroupFilter              *config.Pattern   `yaml:"groupFilter,omitempty"`
	// ClaimSourceHosts may be asked for groups that a token only points to.
	ClaimSourceHosts []string `yaml:"claimSourceHosts,omitempty"`
	TokenAuthMethod  string   `yaml:"tokenAuthMethod,omitempty"`
	ClockSkewSeconds int      `yaml:"clockSkewSeconds"`
}

// URLs are the provider's endpoints.
type URLs struct {
	Authorize string `yaml:"authorize,omitempty"`
	Token     string `yaml:"token,omitempty"`
	UserInfo  string `yaml:"userInfo,omitempty"`
}

// ClaimNames say where each part of an identity is. In each list, the first claim with a value wins.
type ClaimNames struct {
	ID                []string `yaml:"id"`
	PreferredUsername []string `yaml:"preferredUsername,omitempty"`
	Name              []string `yaml:"name,omitempty"`
	Email             []string `yaml:"email,omitempty"`
	Groups            []string `yaml:"groups,omitempty"`
}

// ownParameters make up the flow.
var ownParameters = []string{
	"client_id", "client_secret", "code_challenge", "code_challenge_method", "nonce", "redirect_uri", "response_type", "scope", "state",
}

// SetDefaults implements config.Defaulter.
func (s *Settings) SetDefaults() { s.ClockSkewSeconds = DefaultClockSkewSeconds }

// Check implements provider.Settings.
func (s *Settings) Check(at config.Cursor, _ config.IdentityProvider, _ *config.Config) {
	s.Require(at)
	s.checkEndpoints(at)
	s.checkRequest(at)
	s.checkClaims(at)
	if s.TokenAuthMethod != "" {
		at.At("tokenAuthMethod").OneOf(s.TokenAuthMethod, secretInBody, secretInHeader)
	}
	if s.ClockSkewSeconds < 0 || s.ClockSkewSeconds > maxClockSkewSeconds {
		at.At("clockSkewSeconds").Errorf("must be from 0 to %d", maxClockSkewSeconds)
	}
}

func (s *Settings) checkEndpoints(at config.Cursor) {
	switch {
	case s.Issuer != "":
		CheckBaseURL(at.At("issuer"), s.Issuer)
	case s.DiscoveryURL != "" || len(s.ExtraIssuers) > 0 || len(s.ClaimSourceHosts) > 0:
		at.At("issuer").Errorf("is required with discoveryURL, extraIssuers or claimSourceHosts")
	case s.URLs == URLs{}:
		at.At("issuer").Errorf("is required, unless urls has authorize and token")
	default:
		at.At("urls").At("authorize").Require(s.URLs.Authorize != "")
		at.At("urls").At("token").Require(s.URLs.Token != "")
	}
	for key, target := range map[string]string{"authorize": s.URLs.Authorize, "token": s.URLs.Token, "userInfo": s.URLs.UserInfo} {
		if target != "" {
			at.At("urls").At(key).SecureURL(target)
		}
	}
	if s.DiscoveryURL != "" {
		CheckBaseURL(at.At("discoveryURL"), s.DiscoveryURL)
	}
	for i, issuer := range s.ExtraIssuers {
		at.At("extraIssuers").Index(i).Require(issuer != "")
	}
	for i, host := range s.ClaimSourceHosts {
		if !oauthclient.IsHost(host) {
			at.At("claimSourceHosts").Index(i).Errorf("must be HOST or HOST:PORT")
		}
	}
}

// CheckBaseURL wants a secure URL that a path can be added to.
func CheckBaseURL(at config.Cursor, target string) {
	if at.SecureURL(target) != nil && strings.ContainsAny(target, "?#") {
		at.Errorf("may not have a query or fragment")
	}
}

// CheckScopes wants one scope to an item.
func CheckScopes(at config.Cursor, scopes []string) {
	for i, scope := range scopes {
		if scope == "" || strings.ContainsFunc(scope, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' }) {
			at.Index(i).Errorf("%q is not one scope", scope)
		}
	}
}

func (s *Settings) checkRequest(at config.Cursor) {
	CheckScopes(at.At("extraScopes"), s.ExtraScopes)
	for name, value := range s.ExtraAuthorizeParameters {
		if place := at.At("extraAuthorizeParameters").At(name); slices.Contains(ownParameters, name) {
			place.Errorf("is part of the login flow, and cannot be replaced")
		} else if name == "response_mode" && value != "query" {
			place.Errorf(`must be "query", which is where the callback reads the code`)
		}
	}
}

func (s *Settings) checkClaims(at config.Cursor) {
	// OpenShift 4, where issuer comes from, has no such key.
	if len(s.Claims.ID) == 0 && s.Issuer != "" {
		s.Claims.ID = []string{"sub"}
	}
	at.At("claims").At("id").Require(len(s.Claims.ID) > 0)
	for key, claims := range map[string][]string{
		"id": s.Claims.ID, "preferredUsername": s.Claims.PreferredUsername, "name": s.Claims.Name, "email": s.Claims.Email, "groups": s.Claims.Groups,
	} {
		for i, claim := range claims {
			at.At("claims").At(key).Index(i).Require(claim != "")
		}
	}
	if len(s.Claims.Groups) == 0 && (s.GroupFilter != nil || len(s.ClaimSourceHosts) > 0) {
		at.At("claims").At("groups").Errorf("is required with groupFilter or claimSourceHosts")
	}
}

// Open implements provider.Settings.
func (s *Settings) Open(env provider.Env) (provider.Provider, error) {
	web, err := upstream.NewClient(s.CA, config.KeyPair{})
	if err != nil {
		return provider.Provider{}, err
	}
	return s.OpenWith(env, web, Dialect{})
}
