package cli

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

func (p shell) token() string {
	p.t.Helper()
	return strings.TrimSpace(p.ok("whoami", "-t"))
}

func testLoginAndLogout(t *testing.T, s *h.Server) {
	t.Helper()
	user := s.NewUser(t)
	p := loggedInShell(t, s, user)
	assert.Regexp(t, `(?s)User: +`+user+`\n.*Administrator: +false`, p.ok("whoami"))
	assert.Equal(t, []string{"htpasswd:" + user}, decodeOutput[h.User](p, "whoami").Identities)

	first := p.token()
	require.NoError(t, os.Chmod(p.loginsFile(), 0o644))
	assert.Contains(t, p.typing(user+"\n"+h.Password(user)).ok("login"), "Logged in to "+s.URL)
	assert.False(t, s.Accepts(t, first), "a new login revokes the token that it replaces")
	info, err := os.Stat(p.loginsFile())
	require.NoError(t, err)
	assert.Equal(t, os.FileMode(0o600), info.Mode())

	second := p.token()
	other := s.Token(t, user, "scope", "user:info")
	p.env("SEKISHO_TOKEN="+other).ok("logout", "--server", s.URL)
	assert.False(t, s.Accepts(t, other))
	assert.Equal(t, second, p.token())
	p.ok("logout")
	assert.False(t, s.Accepts(t, second))
	stored, err := os.ReadFile(p.loginsFile())
	require.NoError(t, err)
	assert.NotContains(t, string(stored), second)
	assert.NotContains(t, string(stored), h.Password(user))
	p.fails(3, "not logged in to "+s.URL, "whoami")
	p.fails(3, "not logged in", "logout")

	p = loggedInShell(t, s, user)
	p.ok("users", "revoke-tokens", user)
	p.fails(3, `Run "sekisho login"`, "whoami")
	p.ok("logout")

	require.NoError(t, os.WriteFile(p.loginsFile(), []byte("{"), 0o600))
	p.fails(1, "is damaged", "whoami")
}

func testRefusedLogins(t *testing.T, s *h.Server) {
	t.Helper()
	user := s.NewUser(t)
	p := newShell(t, "login", s.URL)
	p.fails(1, "--certificate-authority", "-u", user)
	p.fails(1, "--certificate-authority", "--web")
	p.Command = p.With("--certificate-authority", s.Dir.Serving().CA)
	p.typing("wrong").fails(3, "password is wrong", "-u", user)
	p.fails(1, "standard input ended", "-u", user)
	p.fails(1, `no identity provider 'nowhere'`, "-u", user, "--idp", "nowhere")
	p.typing("x").fails(1, "--web", "-u", "a:b")
	p.fails(2, "none of the others", "-u", user, "--web")
}

func testWebLogin(t *testing.T, s *h.Server) {
	t.Helper()
	user := s.NewUser(t)
	p := newShell(t)
	browser := filepath.Join(t.TempDir(), "browser")
	// This browser only saves its URL, in one step, so that the test cannot read half of it.
	const script = "#!/bin/sh\n" + `printf %s "$1" >"$0.tmp" && mv "$0.tmp" "$0.url"` + "\n"
	require.NoError(t, os.WriteFile(browser, []byte(script), 0o755))
	login := p.env("BROWSER="+browser).
		With("login", s.URL, "--certificate-authority", s.Dir.Serving().CA, "--web").Start(t)
	var page []byte
	login.Await(t, "the browser", func() bool {
		page, _ = os.ReadFile(browser + ".url")
		return len(page) > 0
	})
	assert.Contains(t, string(page), "code_challenge_method=S256")
	assert.Contains(t, login.Log(), string(page))

	visitor := s.NewVisitor(t)
	back := visitor.Follow(t, visitor.LogIn(t, string(page), user)).Location(t)
	stray := *back
	stray.RawQuery = "code=x&state=another"
	assert.Equal(t, http.StatusBadRequest, visitor.Get(t, stray.String()).Status)
	assert.Contains(t, visitor.Get(t, back.String()).Body, "You are logged in")
	require.Zero(t, login.Wait())
	assert.Equal(t, user+"\n", p.ok("whoami", "-o", "name"))

	// The plugin logs in as last time, and a refusal ends the wait.
	p.ok("logout")
	plugin := p.env(execInfo("v1", true)).With("credential", "--server", s.URL).Start(t)
	plugin.AwaitLog(t, "state=")
	again := regexp.MustCompile(`https://\S+`).FindString(plugin.Log())
	refusal := visitor.Get(t, again+"&error=access_denied").Location(t)
	assert.Equal(t, http.StatusForbidden, visitor.Get(t, refusal.String()).Status)
	assert.Equal(t, 4, plugin.Wait())
}

func testLoginsStayWithTheirServer(t *testing.T, s *h.Server) {
	t.Helper()
	user := s.NewUser(t)
	other := h.Start(t, h.Setup{})
	p := loggedInShell(t, s, user)
	token := p.token()
	stranger := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		assert.Empty(t, r.Header.Get("Authorization"))
		http.NotFound(w, r)
	}))
	defer stranger.Close()
	for _, command := range []string{"whoami", "logout", "credential"} {
		p.fails(3, "not logged in to "+stranger.URL, command, "--server", stranger.URL)
	}
	p.fails(1, "not as Sekisho would", "login", stranger.URL)
	p.env("SEKISHO_TOKEN="+token).fails(2, "say which server", "whoami")

	otherCA := other.Dir.Serving().CA
	p.typing(h.Password("admin")).ok("login", other.URL, "--certificate-authority", otherCA, "-u", "admin")
	assert.Equal(t, "admin\n", p.ok("users", "list", "-o", "name"))
	assert.Equal(t, user+"\n", p.ok("whoami", "-o", "name", "--server", s.Address()+"/"))
	assert.Equal(t, user+"\n", p.env("SEKISHO_SERVER="+s.URL).ok("whoami", "-o", "name"))
	assert.Contains(t, p.ok("credential", "--server", s.URL), token)
	p.fails(3, "admin certificate",
		"whoami", "--data-dir", string(s.Dir), "--server", other.URL, "--certificate-authority", otherCA)

	other.Gateway().Kill()
	p.fails(7, "still logged in", "logout")
	p.env(execInfo("v1", true)).fails(7, "cannot reach", "credential", "--server", other.URL)
	p.ok("logout", "--forget")
	p.fails(3, "no --server", "whoami")
}

func testPasswordStaysWithItsServer(t *testing.T, _ *h.Server) {
	t.Helper()
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		assert.Fail(t, "a redirect was followed")
	}))
	defer elsewhere.Close()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		idp := r.URL.Query().Get("idp")
		switch {
		case idp == "down":
			http.Error(w, "the directory \x1b[2Jis down", http.StatusServiceUnavailable)
		case r.Header.Get("Authorization") != "":
			http.Redirect(w, r, elsewhere.URL+"?"+r.URL.RawQuery, http.StatusFound)
		case idp == "":
			w.Header().Set("WWW-Authenticate", `Basic realm="openshift"`)
			w.WriteHeader(http.StatusUnauthorized)
		default:
			w.WriteHeader(http.StatusUnauthorized)
		}
	}))
	defer server.Close()
	p := newShell(t, "login", server.URL, "-u", "ann").typing("secret")
	p.fails(1, "another site")
	p.fails(1, "takes no password", "--idp", "web-only")
	p.fails(7, "the directory \uFFFD[2Jis down", "--idp", "down")
}
