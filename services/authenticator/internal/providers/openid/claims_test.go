package openid

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/services/authenticator/provider/oauthclient/oauthtest"
)

// withUserInfoURL returns the keys of a config that has no issuer, and lists idp's userinfo endpoint too.
func withUserInfoURL(idp *oauthtest.Server) string {
	return fmt.Sprintf("urls: {authorize: %q, token: %q, userInfo: %q}, ",
		idp.URL+"/authorize", idp.URL+"/token", idp.URL+"/userinfo")
}

func TestFirstClaimWithTextWins(t *testing.T) {
	const (
		keys = "claims: {id: [custom, sub], preferredUsername: [number, login], " +
			"name: [nickname, name], email: [mail, email]}"
		idToken = `{"sub":"7","custom":"c","number":1,"login":"old","nickname":" ","name":"Ann",` +
			`"email":"a@x.test","email_verified":true}`
		userInfo = `{"sub":"7","login":"ann","name":null,"mail":"b@x.test"}`
	)
	idp := oauthtest.OpenID(t)
	idp.Say(idToken, userInfo)
	identity, err := idp.LogIn(t, open(t, idp, withUserInfoURL(idp)+keys))
	require.NoError(t, err)
	want := provider.Identity{ID: "c", PreferredUsername: "ann", FullName: "Ann", Email: "b@x.test", GroupsKnown: true}
	assert.Equal(t, want, identity)
}

func TestBadUserInfoFailsTheLogin(t *testing.T) {
	idp := oauthtest.OpenID(t)
	p := open(t, idp, withUserInfoURL(idp)+"claims: {id: [sub]}")
	idp.Say(`{"sub":"7"}`, `{"sub":"8"}`)
	_, err := idp.LogIn(t, p)
	require.ErrorContains(t, err, "userinfo's sub")

	idp.On("/userinfo", oauthtest.Reply(http.StatusGone, `{"sub":"7"}`))
	_, err = idp.LogIn(t, p)
	require.ErrorContains(t, err, "410")
}

func TestAnUnusableIDFailsTheLogin(t *testing.T) {
	idp := oauthtest.OpenID(t)
	p := open(t, idp, byIssuer(idp)+"claims: {id: [oid]}")
	idp.Say(`{"sub":"7"}`, `{"sub":"7"}`)
	_, err := idp.LogIn(t, p)
	require.ErrorContains(t, err, `none of the id claims ["oid"]`)

	idp.Say(`{"sub":"7"}`, `{"sub":"7","oid":"j\ud800rg"}`)
	_, err = idp.LogIn(t, p)
	require.ErrorContains(t, err, "is not UTF-8")
}

func TestEmailVerified(t *testing.T) {
	idp := oauthtest.OpenID(t)
	verifiedByIDToken := map[string]bool{
		`{"sub":"7","email":"a@x.test","email_verified":true}`:    true,
		`{"sub":"7","email":"a@x.test","email_verified":"true"}`:  true,
		`{"sub":"7","email":"a@x.test","email_verified":"false"}`: false,
		`{"sub":"7","email":"a@x.test","email_verified":false}`:   false,
		`{"sub":"7","email":"a@x.test"}`:                          false,
	}
	configs := []struct {
		claims         string
		mustBeVerified bool
	}{
		{claims: "email: [email]"},
		{claims: "email: [email], id: [email]", mustBeVerified: true},
		{claims: "email: [email], preferredUsername: [absent, email]", mustBeVerified: true},
	}
	for _, config := range configs {
		p := open(t, idp, byIssuer(idp)+"claims: {"+config.claims+"}")
		for idToken, verified := range verifiedByIDToken {
			idp.Say(idToken, `{"sub":"7"}`)
			identity, err := idp.LogIn(t, p)
			if config.mustBeVerified && !verified {
				require.ErrorAs(t, err, new(*provider.Refusal))
				continue
			}
			require.NoError(t, err)
			assert.Equal(t, verified, identity.EmailVerified, idToken)
		}
	}
}

func TestTheIDTokenDoesNotVerifyAnotherAddressFromUserInfo(t *testing.T) {
	idp := oauthtest.OpenID(t)
	idp.Say(`{"sub":"7","email":"a@x.test","email_verified":true}`, `{"sub":"7","email":"boss@x.test"}`)
	_, err := idp.LogIn(t, open(t, idp, byIssuer(idp)+"claims: {id: [email]}"))
	require.ErrorAs(t, err, new(*provider.Refusal))
}
