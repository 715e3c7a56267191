//go:build peers

package peers

import (
	"net/http"
	"testing"

	goldap "github.com/go-ldap/ldap/v3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/test/internal/flows"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestOpenLDAPRefresh(t *testing.T) {
	t.Parallel()
	peer := startDirectory(t, "slapd.sh", t.TempDir())
	const alice = "uid=alice," + ldapUsers
	const taro = "uid=taro," + ldapUsers
	admin := peer.connect(t, "cn=admin,"+ldapBase, "admin-pw")
	before := addEntry(t, admin, "cn=before,"+ldapGroups, "objectClass", "groupOfNames", "cn", "before", "member", alice)
	after := addEntry(t, admin, "cn=after,"+ldapGroups, "objectClass", "groupOfNames", "cn", "after", "member", taro)
	s := startWithLDAP(t, map[string]string{"corp": peer.keys(ldapUsers, ldapByUUID, ldapReader, ldapSearch)})

	exchange := func(pairs ...string) h.Response {
		form := h.Values(append(pairs, "client_id", "app", "client_secret", flows.AppSecret)...)
		return s.Do(t, h.Request{Path: "/oauth/token", Form: form})
	}
	refresh := func(held h.Tokens) h.Response {
		return exchange("grant_type", "refresh_token", "refresh_token", held.Refresh)
	}
	groups := func(held h.Tokens) []string {
		userInfo := s.Do(t, h.Request{Path: "/oauth/userinfo", Token: held.Access})
		return h.Decode[struct{ Groups []string }](t, userInfo, http.StatusOK).Groups
	}

	const callback = "https://app.example/callback"
	v := s.NewVisitor(t)
	ask := h.Values("client_id", "app", "response_type", "code", "redirect_uri", callback,
		"scope", "openid groups offline_access")
	code := v.Follow(t, v.LogIn(t, "/oauth/authorize?"+ask.Encode(), "alice")).Location(t).Query().Get("code")
	held := h.IssuedTokens(t, exchange("grant_type", "authorization_code", "code", code, "redirect_uri", callback))
	assert.Contains(t, groups(held), "corp:before")

	replaceAttribute(t, admin, before, "member", taro)
	replaceAttribute(t, admin, after, "member", alice)
	assert.NotContains(t, groups(held), "corp:after", "nothing has asked the directory yet")
	held = h.IssuedTokens(t, refresh(held))
	assert.Contains(t, groups(held), "corp:after")
	assert.NotContains(t, groups(held), "corp:before")

	// An outage must not cost anyone their refresh token.
	peer.Stop()
	assert.Equal(t, http.StatusServiceUnavailable, refresh(held).Status)
	peer.Start(t)
	peer.AwaitPort(t, peer.address)
	held = h.IssuedTokens(t, refresh(held))

	admin = peer.connect(t, "cn=admin,"+ldapBase, "admin-pw")
	require.NoError(t, admin.Del(goldap.NewDelRequest(alice, nil)))
	assert.Equal(t, "invalid_grant", refresh(held).OAuthError(t, http.StatusBadRequest))
	addEntry(t, admin, alice, "objectClass", "inetOrgPerson", "uid", "alice", "cn", "Another Alice", "sn", "alice")
	assert.Equal(t, "invalid_grant", refresh(held).OAuthError(t, http.StatusBadRequest), "a namesake is someone else")
}
