package sessions

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

const (
	singleSignOn = "sekisho: {singleSignOnSeconds: 3600}"
	redirectURI  = "https://app.example/callback"
)

// app is a client, with the server at its backchannelLogoutURI.
type app struct {
	*h.App
	server *httptest.Server

	mu sync.Mutex
	// handler answers in place of 200 OK, and the token then does not count as received.
	handler  http.HandlerFunc
	attempts int
	received []string
}

// newApp starts the server with httptest.NewServer or NewTLSServer.
func newApp(t *testing.T, s *h.Server, serve func(http.Handler) *httptest.Server) *app {
	t.Helper()
	a := &app{}
	a.server = serve(a)
	t.Cleanup(func() {
		a.server.CloseClientConnections()
		a.server.Close()
	})
	a.App = h.NewApp(t, s, func(client *issuerv1.Client) { client.BackchannelLogoutUri = a.server.URL + "/logout" })
	return a
}

func (a *app) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	token := r.PostFormValue("logout_token")
	a.mu.Lock()
	a.attempts++
	handler := a.handler
	if handler == nil {
		a.received = append(a.received, token)
	}
	a.mu.Unlock()
	if handler != nil {
		handler(w, r)
	}
}

func (a *app) answerWith(handler http.HandlerFunc) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.handler = handler
}

func (a *app) attemptCount() int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.attempts
}

// awaitLogout returns the logout token for a session.
func (a *app) awaitLogout(t *testing.T, sid string) (token string) {
	t.Helper()
	h.Await(t, "a logout token", func() bool {
		a.mu.Lock()
		defer a.mu.Unlock()
		i := slices.IndexFunc(a.received, func(token string) bool { return claimsOf(t, token)["sid"] == sid })
		if i >= 0 {
			token = a.received[i]
		}
		return i >= 0
	})
	return token
}

func (a *app) authorizePath(pairs ...string) string {
	pairs = append(pairs, "client_id", a.Name, "response_type", "code", "scope", "openid user:full", "redirect_uri", redirectURI)
	return "/oauth/authorize?" + h.Values(pairs...).Encode()
}

// login is what an app holds for a user.
type login struct {
	h.Tokens
	sid string
}

// logIn runs the code flow, and fills in the login form if that is shown.
func (a *app) logIn(t *testing.T, v h.Visitor, user string, pairs ...string) login {
	t.Helper()
	response := v.Follow(t, v.Get(t, a.authorizePath(pairs...)))
	if response.Status == http.StatusOK {
		response = v.Follow(t, v.Submit(t, response, "username", user, "password", h.Password(user)))
	}
	return a.redeem(t, response)
}

func (a *app) redeem(t *testing.T, authorization h.Response) login {
	t.Helper()
	tokens := h.IssuedTokens(t, a.Redeem(t, authorization))
	sid, _ := claimsOf(t, tokens.ID)["sid"].(string)
	require.NotEmpty(t, sid)
	return login{Tokens: tokens, sid: sid}
}

// acceptsCookie reports whether the session cookie, and no other, gets a code at a gateway.
func (a *app) acceptsCookie(t *testing.T, gateway *h.Server, cookie *http.Cookie) bool {
	t.Helper()
	request := h.Request{Path: a.authorizePath("prompt", "none")}.WithHeader("Cookie", cookie.Name+"="+cookie.Value)
	answer := gateway.Do(t, request).Location(t).Query()
	if !answer.Has("code") {
		require.Equal(t, "login_required", answer.Get("error"))
	}
	return answer.Has("code")
}

func claimsOf(t *testing.T, jwt string) map[string]any {
	t.Helper()
	return jwtPart(t, jwt, 1)
}

func jwtPart(t *testing.T, jwt string, index int) map[string]any {
	t.Helper()
	text, err := base64.RawURLEncoding.DecodeString(strings.Split(jwt, ".")[index])
	require.NoError(t, err)
	var part map[string]any
	require.NoError(t, json.Unmarshal(text, &part))
	return part
}

func logOut(t *testing.T, v h.Visitor) {
	t.Helper()
	require.Contains(t, v.Submit(t, v.Get(t, "/logout")).Body, "You are logged out")
}

// awaitCause returns the reason in the audit event of a session's end.
func awaitCause(t *testing.T, s *h.Server, sid string) (reason any) {
	t.Helper()
	h.Await(t, "session.ended", func() bool {
		for _, line := range s.AuditLines(t) {
			if line["event"] == "session.ended" && line["session"] == sid {
				reason = line["reason"]
			}
		}
		return reason != nil
	})
	return reason
}
