package clients

import (
	"fmt"
	"html"
	"net/http"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func withGrantMethods(asking, automatic string) string {
	return fmt.Sprintf(`sekisho: {clients: [
  {name: asking, grantMethod: %s, redirectURIs: ["https://asking.example/"]},
  {name: automatic, grantMethod: %s, redirectURIs: ["https://automatic.example/"]},
  {name: sekisho-personal-token, grantMethod: %[2]s}]}`, asking, automatic)
}

// postConsent logs in, posts the consent form for a client whether or not it asks, and returns the token.
func postConsent(t *testing.T, s *h.Server, user, client string) string {
	t.Helper()
	request := "authorize?response_type=token&client_id=" + client
	v := s.NewVisitor(t)
	v.LogIn(t, "/oauth/"+request, user)
	page := v.Get(t, "/oauth/authorize/approve?"+h.Values("then", "../"+request).Encode())
	token := v.Follow(t, v.Submit(t, page, "approve", "1")).Fragment(t).Get("access_token")
	require.NotEmpty(t, token)
	return token
}

func personalToken(t *testing.T, s *h.Server, user string) string {
	t.Helper()
	v := s.NewVisitor(t)
	page := v.Get(t, h.RequestPersonalToken(t, v, user).Location(t).String())
	shown := regexp.MustCompile(`>(sha256~[\w-]{43})<`).FindStringSubmatch(html.UnescapeString(page.Body))
	require.NotNil(t, shown, page.Body)
	return shown[1]
}

func TestOnlyAnAdministratorsGrantPassesDeny(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{Config: withGrantMethods("prompt", "auto")})
	bob := s.NewUser(t)
	tokens := []string{postConsent(t, s, bob, "asking"), postConsent(t, s, bob, "automatic"), personalToken(t, s, bob)}
	accepted := func() []bool {
		return []bool{s.Accepts(t, tokens[0]), s.Accepts(t, tokens[1]), s.Accepts(t, tokens[2])}
	}
	require.Equal(t, []bool{true, true, true}, accepted())
	issuer := s.Issuer(t, pki.Admin)
	listed, err := issuer.ListGrants(t.Context(), &issuerv1.ListGrantsRequest{})
	require.NoError(t, err)
	require.Len(t, listed.GetGrants(), 1, "auto stores nothing")

	s.Reconfigure(t, withGrantMethods("deny", "deny"))
	assert.Equal(t, []bool{false, false, false}, accepted())
	for _, client := range []string{"asking", "automatic"} {
		assert.Equal(t, "access_denied", refusal(t, s, bob, "client_id", client), client)
	}

	_, err = issuer.CreateGrant(t.Context(), &issuerv1.CreateGrantRequest{Grant: &issuerv1.Grant{
		User:   &commonv1.ObjectReference{Name: bob, Uid: listed.GetGrants()[0].GetUser().GetUid()},
		Client: "automatic",
		Scopes: []string{"user:full"},
	}})
	require.NoError(t, err)
	assert.True(t, s.Accepts(t, s.Token(t, bob, "client_id", "automatic")))

	s.Reconfigure(t, withGrantMethods("prompt", "auto"))
	assert.Equal(t, []bool{true, true, true}, accepted(), "undoing deny loses nothing")
}

func TestLeavingAnAllowedGroupStopsTheClientsTokens(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{})
	bob := s.NewUser(t)
	s.CreateGroup(t, "engineers", bob)
	app := h.NewApp(t, s, func(client *issuerv1.Client) { client.AllowedGroups = []string{"engineers"} })
	issued := h.IssuedTokens(t, app.Redeem(t, app.AuthorizeCode(t, bob)))
	userInfo := func() int { return s.Do(t, h.Request{Path: "/oauth/userinfo", Token: issued.Access}).Status }
	require.Equal(t, http.StatusOK, userInfo())

	administer(t, s, "groups", "remove-users", "engineers", bob)
	assert.Equal(t, http.StatusUnauthorized, userInfo())
	assert.Equal(t, "invalid_grant", app.Refresh(t, issued.Refresh).OAuthError(t, http.StatusBadRequest))
}
