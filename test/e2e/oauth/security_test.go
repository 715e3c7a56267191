package oauth

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// These are the mistakes of docs/reference/security.md that no other test would catch.

func TestEveryGrantMakesTheSameChecks(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{})

	t.Run("nothing changes", func(t *testing.T) {
		g := prepareGrants(t, s)
		assert.True(t, s.Accepts(t, g.app.Authorize(t, g.user).Fragment(t).Get("access_token")))
		for grant, resp := range g.requestTokens(t) {
			assert.True(t, s.Accepts(t, h.IssuedTokens(t, resp).Access), grant)
		}
	})
	t.Run("the user is disabled", func(t *testing.T) {
		g := prepareGrants(t, s)
		s.DisableUser(t, g.user)
		implicit := g.app.Authorize(t, g.user)
		assert.Equal(t, http.StatusUnauthorized, implicit.Status)
		assert.Contains(t, implicit.Body, "is disabled")
		assert.Empty(t, implicit.Header.Get("Location"))
		g.assertRefused(t, map[string]string{
			"code":    "the login has ended",
			"refresh": "has been revoked",
			"device":  "the login has ended",
		})
	})
	t.Run("the user is out of allowedGroups", func(t *testing.T) {
		g := prepareGrants(t, s)
		_, err := s.Mapper(t).DeleteGroup(t.Context(), &mapperv1.DeleteGroupRequest{Name: g.group})
		require.NoError(t, err)
		const cause = "in none of the groups"
		implicit := g.app.Authorize(t, g.user).Location(t)
		assert.Equal(t, "access_denied", implicit.Query().Get("error"))
		assert.Contains(t, implicit.Query().Get("error_description"), cause)
		assert.Empty(t, implicit.Fragment)
		g.assertRefused(t, map[string]string{"code": cause, "refresh": cause, "device": cause})
	})
}

// pendingGrants is a code, a refresh token and an approved device, all unused. The client admits only one group,
// whose only member is the user.
type pendingGrants struct {
	app     *h.App
	user    string
	group   string
	code    h.Response
	refresh string
	device  h.DeviceCodes
}

func prepareGrants(t *testing.T, s *h.Server) pendingGrants {
	t.Helper()
	g := pendingGrants{user: s.NewUser(t), group: h.Unique("group")}
	s.Token(t, g.user)
	s.CreateGroup(t, g.group, g.user)
	g.app = h.NewApp(t, s, func(c *issuerv1.Client) { c.AllowedGroups = []string{g.group} })
	g.code = g.app.AuthorizeCode(t, g.user)
	g.refresh = h.IssuedTokens(t, g.app.Redeem(t, g.app.AuthorizeCode(t, g.user))).Refresh
	g.device = g.app.AuthorizeDevice(t)
	require.Equal(t, http.StatusOK, g.app.AnswerDevice(t, g.user, g.device.UserCode, "approve").Status)
	return g
}

// requestTokens presents each grant at the token endpoint.
func (g pendingGrants) requestTokens(t *testing.T) map[string]h.Response {
	t.Helper()
	return map[string]h.Response{
		"code":    g.app.Redeem(t, g.code),
		"refresh": g.app.Refresh(t, g.refresh),
		"device":  g.app.Poll(t, g.device),
	}
}

// assertRefused asserts that each grant is refused, for the cause given under its name.
func (g pendingGrants) assertRefused(t *testing.T, causes map[string]string) {
	t.Helper()
	for grant, resp := range g.requestTokens(t) {
		require.Contains(t, causes, grant)
		assert.Equal(t, "invalid_grant", resp.OAuthError(t, http.StatusBadRequest), grant)
		assert.Contains(t, resp.Body, causes[grant], grant)
		assert.NotContains(t, resp.Body, "access_token", grant)
	}
}

func TestOneTimeValuesWorkOnce(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{Config: "sekisho: {refreshTokens: {graceSeconds: 0}}"})
	app := h.NewApp(t, s, nil)
	device := app.AuthorizeDevice(t)
	app.AnswerDevice(t, "admin", device.UserCode, "approve")
	app.AnswerDevice(t, s.NewUser(t), device.UserCode, "approve")
	token := h.IssuedTokens(t, app.Poll(t, device)).Access
	assert.Equal(t, "admin", s.Self(t, token).Metadata.Name, "the first approval spent the user code")
	assert.Equal(t, "invalid_grant", app.Poll(t, device).OAuthError(t, http.StatusBadRequest))

	first := h.IssuedTokens(t, app.Redeem(t, app.AuthorizeCode(t, "admin")))
	second := h.IssuedTokens(t, app.Refresh(t, first.Refresh))
	for _, token := range []string{first.Refresh, second.Refresh} {
		assert.Equal(t, "invalid_grant", app.Refresh(t, token).OAuthError(t, http.StatusBadRequest))
	}
	assert.False(t, s.Accepts(t, second.Access))
}

func TestNoAgentPathOrHeaderSpellingLogsAnyoneIn(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{Config: h.WithProxyProvider + "sekisho: {trustedProxies: [127.0.0.1]}\n" +
		"policyConfig: {userAgentMatchingConfig: {requiredClients: [{regex: '^trusted/'}]}}"})
	get := func(path, agent, token string) int {
		resp := s.Do(t, h.Request{Path: path, Token: token}.WithHeader("User-Agent", agent, "X-User", "admin"))
		if to := resp.Header.Get("Location"); to != "" {
			resp = s.Do(t, h.Request{Path: to}.WithHeader("User-Agent", agent))
		}
		return resp.Status
	}
	require.Equal(t, http.StatusOK, get("/v1/users", "trusted/1", s.Token(t, "admin")))
	statuses := map[string]int{
		"/v1/users":                     http.StatusUnauthorized,
		h.SelfPath:                      http.StatusUnauthorized,
		"/healthz/../v1/users":          http.StatusUnauthorized,
		"/healthz/%2e%2e/v1/users":      http.StatusNotFound,
		"/v1/users?page_token=/healthz": http.StatusUnauthorized,
		"/v1/users/healthz":             http.StatusUnauthorized,
		"//v1/users":                    http.StatusUnauthorized,
	}
	for _, agent := range []string{"trusted/1", "kube-probe/1.30", ""} {
		for path, want := range statuses {
			assert.Equal(t, want, get(path, agent, ""), "%s %s", agent, path)
		}
	}

	token := s.TokenFor(t, h.Challenge("", "").WithHeader("X-User", "ann"))
	assert.True(t, s.Accepts(t, token), "the header as it is configured")
	for _, header := range []string{"X_User", "X.User", "Grpc-Metadata-X-User"} {
		assert.Equal(t, http.StatusUnauthorized, s.Do(t, h.Challenge("", "").WithHeader(header, "ann")).Status, header)
	}
}

func TestSecuritySettingsTakeEffect(t *testing.T) {
	t.Parallel()
	const uris = `redirectURIs: ["https://app.example/"]`
	s := h.Start(t, h.Setup{Config: `
sekisho:
  throttling: {accountFailures: 1}
  clients:
  - {name: open, ` + uris + `}
  - {name: pkce, requirePKCE: true, ` + uris + `}
  - {name: code-only, grantTypes: [authorization_code], ` + uris + `}
  - {name: staff-only, allowedGroups: [staff], ` + uris + `}`})
	code := []string{"response_type", "code"}
	withPKCE := func(method string) []string {
		challenge := strings.Repeat("a", 43)
		return []string{"response_type", "code", "code_challenge", challenge, "code_challenge_method", method}
	}
	for _, c := range []struct {
		client string
		// params change a request for the implicit grant.
		params []string
		// refusal is the OAuth error, if there should be one.
		refusal string
	}{
		{client: "open"},
		{client: "open", params: withPKCE("plain")},
		{client: "pkce", params: withPKCE("S256")},
		{client: "pkce", refusal: "unauthorized_client"},
		{client: "pkce", params: code, refusal: "invalid_request"},
		{client: "pkce", params: withPKCE("plain"), refusal: "invalid_request"},
		{client: "code-only", params: code},
		{client: "code-only", refusal: "unauthorized_client"},
		{client: "staff-only", refusal: "access_denied"},
	} {
		req := h.Challenge("admin", h.Password("admin"), append(c.params, "client_id", c.client)...)
		location := s.Do(t, req).Location(t)
		assert.Equal(t, c.refusal, location.Query().Get("error"), c)
		granted := location.Query().Has("code") || strings.Contains(location.Fragment, "access_token=")
		assert.Equal(t, c.refusal == "", granted, c)
	}
	device := s.Do(t, h.Request{Path: "/oauth/device", Form: h.Values("client_id", "open")})
	assert.Equal(t, "unauthorized_client", device.OAuthError(t, http.StatusBadRequest))

	guess := func() int { return s.Do(t, h.Challenge("admin", "wrong")).Status }
	h.Await(t, "the guesses to be throttled", func() bool { return guess() == http.StatusTooManyRequests })
	s.Reconfigure(t, "sekisho: {throttling: {disabled: true}}")
	for range 10 {
		assert.Equal(t, http.StatusUnauthorized, guess())
	}
}
