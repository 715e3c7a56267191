package sessions

import (
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestEveryEndingTellsEveryClient(t *testing.T) {
	t.Parallel()
	// Without single sign-on, the session cookie is gone before any of these.
	s := h.Start(t, h.Setup{})
	wiki := newApp(t, s, httptest.NewServer)
	chat := newApp(t, s, httptest.NewServer)
	sekisho := h.CLI(t, "--data-dir", string(s.Dir))

	type browser struct {
		h.Visitor
		login
		t    *testing.T
		user string
	}
	tests := []struct {
		name  string
		cause string
		end   func(browser)
	}{
		{"the logout page", "LOGOUT", func(b browser) { logOut(b.t, b.Visitor) }},
		{"a client's logout with no hint asks first", "LOGOUT", func(b browser) {
			page := b.Get(b.t, "/oauth/logout")
			require.True(b.t, s.Accepts(b.t, b.Access))
			b.Follow(b.t, b.Submit(b.t, page))
		}},
		{"a hint, in a browser that has lost its cookies", "LOGOUT", func(b browser) {
			s.NewVisitor(b.t).Get(b.t, "/oauth/logout?id_token_hint="+b.ID)
		}},
		{"another user logs in", "REPLACED", func(b browser) {
			require.NotEqual(b.t, b.sid, wiki.logIn(b.t, b.Visitor, s.NewUser(b.t)).sid)
		}},
		{"the account page in another browser", "DELETED", func(b browser) {
			v := s.NewVisitor(b.t)
			page := v.Follow(b.t, v.LogIn(b.t, "/account", b.user))
			require.Contains(b.t, page.Body, `name="end_session" value="`+b.sid+`"`)
			_, form := page.Form(b.t)
			after := v.Follow(b.t, v.Post(b.t, "/account", h.Values("csrf", form.Get("csrf"), "end_session", b.sid)))
			require.Contains(b.t, after.Body, "The session has ended.")
		}},
		{"its owner, by REST", "DELETED", func(b browser) {
			request := h.Request{Method: http.MethodDelete, Path: "/v1/sessions/" + b.sid, Token: s.Token(b.t, s.NewUser(b.t))}
			require.Equal(b.t, http.StatusNotFound, s.Do(b.t, request).Status, "someone else")
			request.Token = s.Token(b.t, b.user)
			require.Equal(b.t, http.StatusOK, s.Do(b.t, request).Status)
		}},
		{"sessions delete", "DELETED", func(b browser) {
			assert.Regexp(b.t, b.sid+" +"+b.user+" .* 127.0.0.1 .*"+wiki.Name, sekisho.With("sessions", "list", "--user", b.user).Output(b.t))
			assert.Contains(b.t, sekisho.With("sessions", "get", b.sid, "-o", "yaml").Output(b.t), "identity: htpasswd:"+b.user)
			sekisho.With("sessions", "delete", b.sid).Output(b.t)
		}},
		{"users disable", "USER_DISABLED", func(b browser) { s.DisableUser(b.t, b.user) }},
		{"users delete", "USER_DELETED", func(b browser) { sekisho.With("users", "delete", b.user).Output(b.t) }},
		{"all tokens are revoked", "USER_TOKENS_REVOKED", func(b browser) {
			s.Do(b.t, h.Request{Path: "/v1/users/" + b.user + ":revokeTokens", Body: "{}", Token: b.Access})
		}},
		{"identities delete", "IDENTITY_ENDED", func(b browser) {
			sekisho.With("identities", "delete", "htpasswd:"+b.user).Output(b.t)
		}},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			b := browser{Visitor: s.NewVisitor(t), t: t, user: s.NewUser(t)}
			b.login = wiki.logIn(t, b.Visitor, b.user)
			second := chat.logIn(t, b.Visitor, b.user, "prompt", "login")
			require.Equal(t, b.sid, second.sid, "authenticating again keeps the session")

			test.end(b)
			assert.False(t, s.Accepts(t, b.Access))
			assert.False(t, s.Accepts(t, second.Access))
			assert.Empty(t, s.Sessions(t, b.user))
			wiki.awaitLogout(t, b.sid)
			chat.awaitLogout(t, b.sid)
			assert.Equal(t, test.cause, awaitCause(t, s, b.sid))
		})
	}
}

func TestLeavingAClientsGroupsTellsThatClient(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{Config: singleSignOn})
	sekisho := h.CLI(t, "--data-dir", string(s.Dir))
	user := s.NewUser(t)
	v := s.NewVisitor(t)
	for _, group := range []string{"left", "kept"} {
		sekisho.With("groups", "create", group, user).Output(t)
	}
	logInTo := func(groups ...string) (*app, login) {
		client := newApp(t, s, httptest.NewServer)
		update := sekisho.With("clients", "update", client.Name)
		for _, group := range groups {
			update = update.With("--allowed-group", group)
		}
		update.Output(t)
		return client, client.logIn(t, v, user, "prompt", "login")
	}
	lost, held := logInTo("left")
	stillAllowed, _ := logInTo("left", "kept")
	edited, _ := logInTo("kept")
	sekisho.With("clients", "update", edited.Name, "--allowed-group", "typo").Output(t)

	sekisho.With("groups", "remove-users", "left", user).Output(t)
	lost.awaitLogout(t, held.sid)
	sessions := s.Sessions(t, user)
	require.Len(t, sessions, 1)
	assert.ElementsMatch(t, []string{stillAllowed.Name, edited.Name}, sessions[0].GetClients())
	assert.Zero(t, stillAllowed.attemptCount()+edited.attemptCount())
}

func TestAUserWhoHasOnlyASessionIsRechecked(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{Config: singleSignOn})
	user := s.NewUser(t)
	// The browser stops before it gets a code.
	s.NewVisitor(t).LogIn(t, "/account", user)
	sessions := s.Sessions(t, user)
	require.Len(t, sessions, 1)

	others := strings.Replace(h.ReadFile(t, s.UsersFile()), h.PasswordLine(user), "", 1)
	require.NoError(t, os.WriteFile(s.UsersFile(), []byte(others), 0o600))
	s.AwaitRecheck(t, "htpasswd")
	assert.Empty(t, s.Sessions(t, user))
	assert.Equal(t, "IDENTITY_ENDED", awaitCause(t, s, sessions[0].GetMetadata().GetName()))
}

func TestLogoutToken(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{Config: h.WithProxyProvider + "sekisho: {trustedProxies: [127.0.0.1]}"})
	wiki := newApp(t, s, httptest.NewServer)
	// A login by a proxy's header has no session cookie at all.
	v := s.NewVisitor(t)
	byProxy := h.Request{Path: wiki.authorizePath("nonce", "n"), Client: v.Client}.WithHeader("X-User", "ann")
	held := wiki.redeem(t, s.Do(t, byProxy))
	require.Equal(t, held.sid, wiki.redeem(t, s.Do(t, byProxy)).sid)
	logOut(t, v)
	token := wiki.awaitLogout(t, held.sid)

	ctx := oidc.ClientContext(t.Context(), s.HTTP(t))
	provider, err := oidc.NewProvider(ctx, s.URL)
	require.NoError(t, err)
	var metadata map[string]any
	require.NoError(t, provider.Claims(&metadata))
	assert.Equal(t, true, metadata["backchannel_logout_supported"])
	assert.Equal(t, true, metadata["backchannel_logout_session_supported"])
	verified, err := provider.Verifier(&oidc.Config{ClientID: wiki.Name}).Verify(ctx, token)
	require.NoError(t, err)
	assert.Equal(t, claimsOf(t, held.ID)["sub"], verified.Subject)

	claims := claimsOf(t, token)
	assert.Equal(t, []string{"aud", "events", "exp", "iat", "iss", "jti", "sid", "sub"}, slices.Sorted(maps.Keys(claims)))
	assert.Equal(t, map[string]any{"http://schemas.openid.net/event/backchannel-logout": map[string]any{}}, claims["events"])
	assert.Equal(t, "logout+jwt", jwtPart(t, token, 0)["typ"])
	assert.Equal(t, http.StatusBadRequest, v.Get(t, "/oauth/logout?id_token_hint="+token).Status)
}

func TestARestoreKeepsSessionsOnlyWithTheTokens(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{Config: singleSignOn})
	wiki := newApp(t, s, httptest.NewServer)
	v := s.NewVisitor(t)
	user := s.NewUser(t)
	cookie := v.LogIn(t, wiki.authorizePath(), user).Cookie("ssn")
	held := wiki.logIn(t, v, user)
	require.True(t, wiki.acceptsCookie(t, s, cookie))
	file := filepath.Join(t.TempDir(), "backup")
	h.CLI(t, "backup", file, "--data-dir", string(s.Dir)).Output(t)

	for _, keepTokens := range []bool{true, false} {
		require.Zero(t, s.Gateway().Stop())
		restore := h.CLI(t, "restore", file, "--config", s.ConfigFile(), "--replace")
		if keepTokens {
			restore = restore.With("--keep-tokens")
		}
		restore.Output(t)
		s.Gateway().Start(t)
		s.AwaitReady(t)
		assert.Equal(t, keepTokens, s.Accepts(t, held.Access))
		assert.Equal(t, keepTokens, len(s.Sessions(t, user)) == 1)
		assert.Equal(t, keepTokens, wiki.acceptsCookie(t, s, cookie))
	}
}
