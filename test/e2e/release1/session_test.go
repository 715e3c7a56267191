//go:build peers

package release1

import (
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestSessionCookiesAndAGatewayOfRelease1(t *testing.T) {
	t.Parallel()
	versions := map[pki.Role]version{}
	for _, part := range pki.Parts() {
		versions[part] = current
	}
	s := newServer(t, release1, freeURL(t))
	s.serveParts(t, versions)
	old := s.replicaAt(freeURL(t))
	serve := release1.command(t, "serve", "--config", s.ConfigFile(), "--only", "gateway", "--listen", old.Address())
	old.Processes[pki.Gateway] = serve.Start(t)
	old.AwaitReady(t)

	const authorize = "/oauth/authorize?client_id=sekisho-account&response_type=code"
	logInAt := func(gateway *server) h.Visitor {
		browser := gateway.NewVisitor(t)
		browser.LogIn(t, authorize+"&idp=htpasswd", "ann")
		return browser
	}
	accepts := func(gateway *server, browser h.Visitor) bool {
		browser.Server = gateway.Server
		return browser.Get(t, authorize+"&prompt=none").Location(t).Query().Has("code")
	}
	assert.True(t, accepts(old, logInAt(s)), "in format 1")
	fromRelease1 := logInAt(old)
	loggingOut := logInAt(old)
	require.True(t, accepts(s, fromRelease1), "in format 1")
	require.Empty(t, s.Sessions(t, "ann"))

	s.migrate(t).Output(t)
	recorded := logInAt(s)
	assert.True(t, accepts(s, recorded))
	assert.False(t, accepts(old, recorded), "it would overlook a logout")
	assert.True(t, accepts(s, fromRelease1))
	assert.False(t, accepts(old, fromRelease1), "the cookie has been given a record")
	assert.Len(t, s.Sessions(t, "ann"), 2)

	copied := s.NewVisitor(t)
	address, err := url.Parse(s.URL)
	require.NoError(t, err)
	copied.Client.Jar.SetCookies(address, loggingOut.Client.Jar.Cookies(address))
	loggingOut.Server = s.Server
	loggingOut.Post(t, "/logout", h.Values("then", ""))
	assert.False(t, accepts(s, copied), "a logout ends a copy of a cookie that never had a record")
}
