package oauth

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// These are the mistakes of docs/reference/security.md that no other test would catch.

func TestEveryGrantMakesTheSameChecks(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{})
	mapper := s.Mapper(t)
	for name, change := range map[string]func(name string) error{
		"nothing": func(string) error { return nil },
		"disabled": func(name string) error {
			_, err := mapper.DisableUser(t.Context(), &mapperv1.DisableUserRequest{Name: name})
			return err
		},
		"out of allowedGroups": func(name string) error {
			_, err := mapper.DeleteGroup(t.Context(), &mapperv1.DeleteGroupRequest{Name: name})
			return err
		},
	} {
		user := s.NewUser(t)
		s.Token(t, user)
		_, err := mapper.CreateGroup(t.Context(), &mapperv1.CreateGroupRequest{Group: &mapperv1.Group{Metadata: &commonv1.ObjectMeta{Name: user}, Users: []string{user}}})
		require.NoError(t, err)
		app := h.NewApp(t, s, func(c *issuerv1.Client) { c.AllowedGroups = []string{user} })
		code, refresh, device := app.AuthorizeCode(t, user), h.IssuedTokens(t, app.Redeem(t, app.AuthorizeCode(t, user))).Refresh, app.AuthorizeDevice(t)
		app.AnswerDevice(t, user, device.UserCode, "approve")

		require.NoError(t, change(user))
		for grant, resp := range map[string]h.Response{
			"implicit": app.Authorize(t, user), "code": app.Redeem(t, code), "refresh": app.Refresh(t, refresh), "device": app.Poll(t, device),
		} {
			assert.Equal(t, name == "nothing", strings.Contains(resp.Body+resp.Header.Get("Location"), "access_token"), "%s: %s", name, grant)
		}
	}
}

func TestOneTimeValuesWorkOnce(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{Config: "sekisho: {refreshTokens: {graceSeconds: 0}}"})
	app := h.NewApp(t, s, nil)
	device := app.AuthorizeDevice(t)
	app.AnswerDevice(t, "admin", device.UserCode, "approve")
	app.AnswerDevice(t, s.NewUser(t), device.UserCode, "approve")
	assert.Equal(t, "admin", s.Self(t, h.IssuedTokens(t, app.Poll(t, device)).Access).Metadata.Name, "the user code was spent")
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
		resp := s.Do(t, h.Request{Path: path, Token: token, Header: map[string]string{"User-Agent": agent, "X-User": "admin"}})
		if to := resp.Header.Get("Location"); to != "" {
			resp = s.Do(t, h.Request{Path: to, Header: map[string]string{"User-Agent": agent}})
		}
		return resp.Status
	}
	require.Equal(t, http.StatusOK, get("/v1/users", "trusted/1", s.Token(t, "admin")))
	for _, agent := range []string{"trusted/1", "kube-probe/1.30", ""} {
		for _, path := range []string{"/v1/users", h.SelfPath, "/healthz/../v1/users", "/healthz/%2e%2e/v1/users", "/v1/users?page_token=/healthz", "/v1/users/healthz", "//v1/users"} {
			assert.Contains(t, []int{http.StatusUnauthorized, http.StatusNotFound}, get(path, agent, ""), "%s %s", agent, path)
		}
	}
	for header, want := range map[string]int{"X-User": http.StatusFound, "X_User": http.StatusUnauthorized, "X.User": http.StatusUnauthorized, "Grpc-Metadata-X-User": http.StatusUnauthorized} {
		req := h.Challenge("", "")
		req.Header[header] = "ann"
		assert.Equal(t, want, s.Do(t, req).Status, header)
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
	challenge := "response_type code code_challenge " + strings.Repeat("a", 43) + " code_challenge_method "
	for pairs, want := range map[string]string{
		"open": "", "open " + challenge + "plain": "", "pkce " + challenge + "S256": "", "code-only response_type code": "",
		"pkce": "unauthorized_client", "pkce response_type code": "invalid_request", "pkce " + challenge + "plain": "invalid_request",
		"code-only": "unauthorized_client", "staff-only": "access_denied",
	} {
		resp := s.Do(t, h.Challenge("admin", h.Password("admin"), strings.Fields("client_id "+pairs)...))
		assert.Equal(t, want, resp.Location(t).Query().Get("error"), pairs)
	}
	assert.Equal(t, "unauthorized_client", s.Do(t, h.Request{Path: "/oauth/device", Form: h.Values("client_id", "open")}).OAuthError(t, http.StatusBadRequest))

	guess := func() int { return s.Do(t, h.Challenge("admin", "wrong")).Status }
	h.Await(t, "a wait", func() bool { return guess() == http.StatusTooManyRequests })
	s.Reconfigure(t, "sekisho: {throttling: {disabled: true}}")
	for range 10 {
		assert.Equal(t, http.StatusUnauthorized, guess())
	}
}
