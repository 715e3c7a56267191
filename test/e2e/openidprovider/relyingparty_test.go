package openidprovider

import (
	"context"
	"maps"
	"net/http"
	"net/url"
	"testing"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

const (
	callbackURL   = "https://rp.example/callback"
	postLogoutURL = "https://rp.example/bye"
	clientSecret  = "rp secret/+&%"
	clientsConfig = `
sekisho:
  clients:
  - &rp
    name: rs256
    secret: "rp secret/+&%"
    redirectURIs: ["https://rp.example/callback"]
    postLogoutRedirectURIs: ["https://rp.example/bye"]
    grantTypes: [authorization_code, refresh_token, device_code, client_credentials]
  - {<<: *rp, name: es256, idTokenAlgorithm: ES256}
  - {<<: *rp, name: asking, grantMethod: prompt}
  - {name: tv, grantTypes: [device_code, refresh_token]}
`
	singleSignOnConfig = clientsConfig + "  singleSignOnSeconds: 3600\n"
)

// relyingParty is a relying party made of go-oidc and x/oauth2, with a browser that belongs to one user.
type relyingParty struct {
	h.Visitor
	user     string
	ctx      context.Context
	provider *oidc.Provider
	oauth    oauth2.Config
}

func newRelyingParty(t *testing.T, s *h.Server, client string, scopes ...string) relyingParty {
	t.Helper()
	ctx := oidc.ClientContext(t.Context(), s.HTTP(t))
	provider, err := oidc.NewProvider(ctx, s.URL)
	require.NoError(t, err)
	return relyingParty{
		Visitor:  s.NewVisitor(t),
		user:     s.NewUser(t),
		ctx:      ctx,
		provider: provider,
		oauth: oauth2.Config{
			ClientID:     client,
			ClientSecret: clientSecret,
			RedirectURL:  callbackURL,
			Endpoint:     provider.Endpoint(),
			Scopes:       append([]string{oidc.ScopeOpenID}, scopes...),
		},
	}
}

// authorizeURL returns an authorization request. The pairs replace or add parameters. An empty value removes one.
func (p relyingParty) authorizeURL(t *testing.T, pairs ...string) string {
	t.Helper()
	link, err := url.Parse(p.oauth.AuthCodeURL("the state", oidc.Nonce("the nonce")))
	require.NoError(t, err)
	query := link.Query()
	maps.Copy(query, h.Values(pairs...))
	maps.DeleteFunc(query, func(_ string, values []string) bool { return values[0] == "" })
	link.RawQuery = query.Encode()
	return link.String()
}

// callbackParams follows a response to the client's callback, and returns its parameters. It checks those that every
// authorization response must have.
func (p relyingParty) callbackParams(t *testing.T, r h.Response) url.Values {
	t.Helper()
	location := p.Follow(t, r).Location(t)
	require.Equal(t, callbackURL, "https://"+location.Host+location.Path)
	require.Equal(t, "the state", location.Query().Get("state"))
	require.Equal(t, p.URL, location.Query().Get("iss"))
	return location.Query()
}

// authorizeWithLogin makes an authorization request that must show the login form.
func (p relyingParty) authorizeWithLogin(t *testing.T, pairs ...string) url.Values {
	t.Helper()
	return p.callbackParams(t, p.LogIn(t, p.authorizeURL(t, pairs...), p.user))
}

// authorizeWithoutPage makes an authorization request that must show no page.
func (p relyingParty) authorizeWithoutPage(t *testing.T, pairs ...string) url.Values {
	t.Helper()
	return p.callbackParams(t, p.Get(t, p.authorizeURL(t, pairs...)))
}

type verifiedTokens struct {
	*oauth2.Token
	id     *oidc.IDToken
	rawID  string
	claims map[string]any
}

func (p relyingParty) redeem(t *testing.T, params url.Values, options ...oauth2.AuthCodeOption) verifiedTokens {
	t.Helper()
	token, err := p.oauth.Exchange(p.ctx, params.Get("code"), options...)
	require.NoError(t, err, params)
	return p.verify(t, token)
}

// completeLogin is the whole code flow: it logs the user in, redeems the code and verifies the tokens.
func (p relyingParty) completeLogin(t *testing.T, pairs ...string) verifiedTokens {
	t.Helper()
	return p.redeem(t, p.authorizeWithLogin(t, pairs...))
}

// verify checks an ID token, and that userinfo is about the same person.
func (p relyingParty) verify(t *testing.T, token *oauth2.Token) verifiedTokens {
	t.Helper()
	got := verifiedTokens{Token: token}
	config := &oidc.Config{ClientID: p.oauth.ClientID, SupportedSigningAlgs: []string{oidc.RS256}}
	if p.oauth.ClientID == "es256" {
		config.SupportedSigningAlgs = []string{oidc.ES256}
	}
	got.rawID, _ = token.Extra("id_token").(string)
	var err error
	got.id, err = p.provider.Verifier(config).Verify(p.ctx, got.rawID)
	require.NoError(t, err)
	require.NoError(t, got.id.VerifyAccessToken(token.AccessToken))
	require.NoError(t, got.id.Claims(&got.claims))
	info, err := p.provider.UserInfo(p.ctx, oauth2.StaticTokenSource(token))
	require.NoError(t, err)
	require.Equal(t, got.id.Subject, info.Subject)
	return got
}

func (p relyingParty) refresh(from verifiedTokens) (*oauth2.Token, error) {
	return p.oauth.TokenSource(p.ctx, &oauth2.Token{RefreshToken: from.RefreshToken}).Token()
}

func requireOAuthError(t *testing.T, code string, err error) {
	t.Helper()
	var refusal *oauth2.RetrieveError
	require.ErrorAs(t, err, &refusal)
	require.Equal(t, code, refusal.ErrorCode)
	require.Equal(t, http.StatusBadRequest, refusal.Response.StatusCode)
}
