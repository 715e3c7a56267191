package openidprovider

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

type conformanceCase func(*testing.T, relyingParty)

// The cases are named after the tests of the OpenID Foundation's oidcc-basic-certification-test-plan.
func TestBasicCertificationProfile(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{Config: singleSignOnConfig})
	verifier := oauth2.GenerateVerifier()
	unsigned := func(claims string) string {
		encode := base64.RawURLEncoding.EncodeToString
		return encode([]byte(`{"alg":"none"}`)) + "." + encode([]byte(claims)) + "."
	}
	cases := map[string]conformanceCase{
		"oidcc-server":                    authenticatesWith(oauth2.AuthStyleInHeader),
		"oidcc-server-client-secret-post": authenticatesWith(oauth2.AuthStyleInParams),
		"oidcc-response-type-missing":     redirectsWithError("unsupported_response_type", "response_type", ""),
		"oidcc-idtoken-signature": func(t *testing.T, p relyingParty) {
			t.Helper()
			encoded, _, _ := strings.Cut(p.completeLogin(t).rawID, ".")
			header, err := base64.RawURLEncoding.DecodeString(encoded)
			require.NoError(t, err)
			require.Regexp(t, `"alg":"RS256","kid":"[\w-]+"`, string(header))
		},
		// The suite passes over this one for a server that does not offer "none".
		"oidcc-idtoken-unsigned": func(t *testing.T, p relyingParty) {
			t.Helper()
			var metadata map[string]any
			require.NoError(t, p.provider.Claims(&metadata))
			require.Equal(t, []any{"RS256", "ES256"}, metadata["id_token_signing_alg_values_supported"])
		},
		"oidcc-userinfo-get": servesUserInfo(func(token string) h.Request { return h.Request{Token: token} }),
		"oidcc-userinfo-post-header": servesUserInfo(func(token string) h.Request {
			return h.Request{Method: http.MethodPost, Token: token}
		}),
		"oidcc-userinfo-post-body": servesUserInfo(func(token string) h.Request {
			return h.Request{Form: h.Values("access_token", token)}
		}),
		"oidcc-ensure-request-without-nonce-succeeds-for-code-flow": func(t *testing.T, p relyingParty) {
			t.Helper()
			require.NotContains(t, p.completeLogin(t, "nonce", "").claims, "nonce")
		},

		"oidcc-scope-profile": grantsScopes("openid profile", "openid profile"),
		"oidcc-scope-email":   grantsScopes("openid email", "openid email"),
		"oidcc-scope-address": grantsScopes("openid address", "openid"),
		"oidcc-scope-phone":   grantsScopes("openid phone", "openid"),
		"oidcc-scope-all": grantsScopes("openid profile email address phone",
			"openid profile email"),
		"oidcc-alternate-happy-flow":              grantsScopes("email openid", "email openid"),
		"oidcc-ensure-other-scope-order-succeeds": grantsScopes("profile openid", "profile openid"),

		"oidcc-display-page":     toleratesParameter("display", "page"),
		"oidcc-display-popup":    toleratesParameter("display", "popup"),
		"oidcc-login-hint":       toleratesParameter("login_hint", "buffy@example.com"),
		"oidcc-ui-locales":       toleratesParameter("ui_locales", "se"),
		"oidcc-claims-locales":   toleratesParameter("claims_locales", "se"),
		"oidcc-claims-essential": toleratesParameter("claims", `{"userinfo":{"name":{"essential":true}}}`),

		"oidcc-ensure-request-with-unknown-parameter-succeeds": toleratesParameter("extra", "foobar"),
		"oidcc-ensure-request-with-acr-values-succeeds":        toleratesParameter("acr_values", "1 2"),

		"oidcc-prompt-none-not-logged-in": redirectsWithError("login_required", "prompt", "none"),
		"oidcc-prompt-none-logged-in":     keepsLogin("prompt", "none"),
		"oidcc-max-age-10000":             keepsLogin("max_age", "10000"),
		"oidcc-prompt-login":              asksToLogInAgain("prompt", "login"),
		"oidcc-max-age-1":                 asksToLogInAgain("max_age", "1"),
		"oidcc-id-token-hint": func(t *testing.T, p relyingParty) {
			t.Helper()
			first := p.completeLogin(t)
			others := newRelyingParty(t, s, "rs256").completeLogin(t)
			ownHint := p.authorizeWithoutPage(t, "prompt", "none", "id_token_hint", first.rawID)
			requireSameLogin(t, first, p.redeem(t, ownHint))
			othersHint := p.authorizeWithoutPage(t, "prompt", "none", "id_token_hint", others.rawID)
			require.Equal(t, "login_required", othersHint.Get("error"))
		},

		"oidcc-codereuse": refusesReusedCode,
		// This does not wait the 30 seconds. token-issuer's own tests cover that, by moving the clock.
		"oidcc-codereuse-30seconds": refusesReusedCode,

		"oidcc-ensure-registered-redirect-uri": showsErrorPage("redirect_uri", callbackURL+"/other"),
		"oidcc-ensure-post-request-succeeds": func(t *testing.T, p relyingParty) {
			t.Helper()
			endpoint, form := asForm(t, p.authorizeURL(t))
			page := p.Follow(t, p.Post(t, endpoint, form))
			p.redeem(t, p.callbackParams(t, p.Submit(t, page, "username", p.user, "password", h.Password(p.user))))
		},
		"oidcc-request-uri-unsigned-supported-correctly-or-rejected-as-unsupported": redirectsWithError(
			"request_uri_not_supported", "request_uri", s.URL+"/request.jwt"),
		"oidcc-unsigned-request-object-supported-correctly-or-rejected-as-unsupported": redirectsWithError(
			"request_not_supported", "request", unsigned(`{"scope":"openid"}`)),
		"oidcc-ensure-request-object-with-redirect-uri": showsErrorPage(
			"redirect_uri", callbackURL+"/other", "request", unsigned(`{"redirect_uri":"`+callbackURL+`"}`)),

		"oidcc-refresh-token": func(t *testing.T, p relyingParty) {
			t.Helper()
			first := p.completeLogin(t, "scope", "openid offline_access", "prompt", "consent")
			token, err := p.refresh(first)
			require.NoError(t, err)
			second := p.verify(t, token)
			requireSameLogin(t, first, second)
			require.Empty(t, second.id.Nonce)
			p.oauth.ClientID = "es256"
			_, err = p.refresh(second)
			requireOAuthError(t, "invalid_grant", err)
		},
		"oidcc-ensure-request-with-valid-pkce-succeeds": func(t *testing.T, p relyingParty) {
			t.Helper()
			challenge := oauth2.S256ChallengeFromVerifier(verifier)
			params := p.authorizeWithLogin(t, "code_challenge", challenge, "code_challenge_method", "S256")
			p.redeem(t, params, oauth2.VerifierOption(verifier))
		},
	}
	for name, run := range cases {
		t.Run(name, func(t *testing.T) { run(t, newRelyingParty(t, s, "rs256")) })
	}
}

func authenticatesWith(style oauth2.AuthStyle) conformanceCase {
	return func(t *testing.T, p relyingParty) {
		t.Helper()
		p.oauth.Endpoint.AuthStyle = style
		got := p.completeLogin(t)
		require.Equal(t, "the nonce", got.id.Nonce)
		require.Equal(t, "Bearer", got.TokenType)
		require.Positive(t, got.claims["auth_time"])
		require.GreaterOrEqual(t, got.claims["iat"], got.claims["auth_time"])
	}
}

func toleratesParameter(name, value string) conformanceCase {
	return func(t *testing.T, p relyingParty) {
		t.Helper()
		p.completeLogin(t, name, value)
	}
}

func grantsScopes(asked, granted string) conformanceCase {
	return func(t *testing.T, p relyingParty) {
		t.Helper()
		got := p.completeLogin(t, "scope", asked)
		require.Equal(t, granted, got.Extra("scope"))
		require.Equal(t, strings.Contains(granted, "profile"), got.claims["preferred_username"] == p.user)
	}
}

func redirectsWithError(code string, pairs ...string) conformanceCase {
	return func(t *testing.T, p relyingParty) {
		t.Helper()
		require.Equal(t, code, p.authorizeWithoutPage(t, pairs...).Get("error"))
	}
}

func showsErrorPage(pairs ...string) conformanceCase {
	return func(t *testing.T, p relyingParty) {
		t.Helper()
		require.Equal(t, http.StatusBadRequest, p.Get(t, p.authorizeURL(t, pairs...)).Status)
	}
}

func servesUserInfo(carry func(token string) h.Request) conformanceCase {
	return func(t *testing.T, p relyingParty) {
		t.Helper()
		got := p.completeLogin(t)
		req := carry(got.AccessToken)
		req.Path = p.provider.UserInfoEndpoint()
		r := p.Do(t, req)
		require.Equal(t, map[string]any{"sub": got.id.Subject}, h.Decode[map[string]any](t, r, http.StatusOK))
		require.Contains(t, r.Header.Get("Cache-Control"), "no-store")
	}
}

func requireSameLogin(t *testing.T, first, second verifiedTokens) {
	t.Helper()
	require.Equal(t, first.id.Subject, second.id.Subject)
	require.Equal(t, first.claims["auth_time"], second.claims["auth_time"])
}

func keepsLogin(pairs ...string) conformanceCase {
	return func(t *testing.T, p relyingParty) {
		t.Helper()
		first := p.completeLogin(t)
		requireSameLogin(t, first, p.redeem(t, p.authorizeWithoutPage(t, pairs...)))
	}
}

func asksToLogInAgain(pairs ...string) conformanceCase {
	return func(t *testing.T, p relyingParty) {
		t.Helper()
		first := p.completeLogin(t)
		h.Await(t, "the login to be over a second old", func() bool {
			return time.Since(first.id.IssuedAt) > 2*time.Second
		})
		require.Greater(t, p.completeLogin(t, pairs...).claims["auth_time"], first.claims["auth_time"])
	}
}

func refusesReusedCode(t *testing.T, p relyingParty) {
	t.Helper()
	params := p.authorizeWithLogin(t)
	got := p.redeem(t, params)
	_, err := p.oauth.Exchange(p.ctx, params.Get("code"))
	requireOAuthError(t, "invalid_grant", err)
	userInfo := p.Do(t, h.Request{Path: p.provider.UserInfoEndpoint(), Token: got.AccessToken})
	require.Equal(t, http.StatusUnauthorized, userInfo.Status)
}

// asForm splits a URL into the endpoint and the form of the same request as a POST.
func asForm(t *testing.T, link string) (endpoint string, form url.Values) {
	t.Helper()
	endpoint, query, _ := strings.Cut(link, "?")
	form, err := url.ParseQuery(query)
	require.NoError(t, err)
	return endpoint, form
}
