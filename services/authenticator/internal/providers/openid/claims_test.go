package openid

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/services/authenticator/provider"
	o "github.com/sekisho/sekisho/services/authenticator/provider/oauthclient/oauthtest"
)

func TestFirstClaimWithTextWins(t *testing.T) {
	idp := o.OpenID(t)
	p := open(t, idp, fmt.Sprintf("urls: {authorize: '%s/authorize', token: '%[1]s/token', userInfo: '%[1]s/userinfo'}, ", idp.URL)+
		"claims: {id: [custom, sub], preferredUsername: [number, login], name: [nickname, name], email: [mail, email]}")
	idp.Say(`{"sub":"7","custom":"c","number":1,"login":"old","nickname":" ","name":"Ann","email":"a@x.test","email_verified":true}`,
		`{"sub":"7","login":"ann","name":null,"mail":"b@x.test"}`)
	identity, err := idp.LogIn(t, p)
	require.NoError(t, err)
	assert.Equal(t, provider.Identity{ID: "c", PreferredUsername: "ann", FullName: "Ann", Email: "b@x.test", GroupsKnown: true}, identity)

	idp.Say(`{"sub":"7"}`, `{"sub":"8"}`)
	_, err = idp.LogIn(t, p)
	require.ErrorContains(t, err, "userinfo's sub")
	idp.On("/userinfo", o.Reply(http.StatusGone, `{"sub":"7"}`))
	_, err = idp.LogIn(t, p)
	require.ErrorContains(t, err, "410")
	idp.On("/userinfo", o.Reply(http.StatusOK, `{"sub":"7"}`))
	_, err = idp.LogIn(t, open(t, idp, byIssuer(idp)+"claims: {id: [oid]}"))
	require.ErrorContains(t, err, `none of the id claims ["oid"]`)
	idp.On("/userinfo", o.Reply(http.StatusOK, `{"sub":"7","oid":"j\ud800rg"}`))
	_, err = idp.LogIn(t, open(t, idp, byIssuer(idp)+"claims: {id: [oid]}"))
	require.ErrorContains(t, err, "is not UTF-8")
}

func TestEmailVerified(t *testing.T) {
	idp := o.OpenID(t)
	for _, claims := range []string{"", "id: [email]", "preferredUsername: [absent, email]"} {
		p := open(t, idp, byIssuer(idp)+"claims: {email: [email], "+claims+"}")
		for said, verified := range map[string]bool{
			`,"email_verified":true`: true, `,"email_verified":"true"`: true, `,"email_verified":"false"`: false, `,"email_verified":false`: false, "": false,
		} {
			idp.Say(`{"sub":"7","email":"a@x.test"`+said+`}`, `{"sub":"7"}`)
			identity, err := idp.LogIn(t, p)
			if claims != "" && !verified {
				require.ErrorAs(t, err, new(*provider.Refusal))
				continue
			}
			require.NoError(t, err)
			assert.Equal(t, verified, identity.EmailVerified, said)
		}
	}
	idp.Say(`{"sub":"7","email":"a@x.test","email_verified":true}`, `{"sub":"7","email":"boss@x.test"}`)
	_, err := idp.LogIn(t, open(t, idp, byIssuer(idp)+"claims: {id: [email]}"))
	require.ErrorAs(t, err, new(*provider.Refusal))
}

func TestGroups(t *testing.T) {
	idp := o.OpenID(t)
	for filter, want := range map[string][]string{"": {"ops"}, "groupFilter: ^ops$": {"ops"}, "groupFilter: ^dev": {}} {
		p := open(t, idp, byIssuer(idp)+"claims: {groups: [roles, groups]}, "+filter)
		for _, said := range []string{`"groups":"ops"`, `"groups":["ops"]`, `"roles":[],"groups":"ops"`, `"roles":"ops","groups":"dev"`} {
			idp.Say(`{"sub":"7",`+said+`}`, `{"sub":"7"}`)
			identity, err := idp.LogIn(t, p)
			require.NoError(t, err)
			assert.Equal(t, want, identity.Groups, "%s, %s", filter, said)
		}
		idp.Say(`{"sub":"7","groups":[{"name":"ops"}]}`, `{"sub":"7"}`)
		_, err := idp.LogIn(t, p)
		require.ErrorContains(t, err, "neither text nor a list")
	}
}

func TestGroupsThatTheTokenOnlyPointsTo(t *testing.T) {
	idp := o.OpenID(t)
	logIn := func(host, source string) (provider.Identity, error) {
		idp.Say(`{"sub":"7","_claim_names":{"groups":"s"},"_claim_sources":{"s":{`+source+`}}}`, `{"sub":"7"}`)
		return idp.LogIn(t, open(t, idp, byIssuer(idp)+"claims: {groups: [groups]}, claimSourceHosts: ["+host+"]"))
	}
	listed, standard := "'"+idp.Host+"'", `"endpoint":"`+idp.URL+`/more?key=hunter2","access_token":"its-own"`
	for _, host := range []string{"", "other.test", "127.0.0.1"} {
		identity, err := logIn(host, standard)
		require.NoError(t, err)
		assert.False(t, identity.GroupsKnown)
		assert.Nil(t, idp.Last("/more"))
	}

	claims := `{"iss":"` + idp.URL + `","groups":["ops"]}`
	idp.On("/more", o.Reply(http.StatusOK, idp.Sign(claims)))
	identity, err := logIn(listed, standard)
	require.NoError(t, err)
	assert.Equal(t, provider.Identity{ID: "7", Groups: []string{"ops"}, GroupsKnown: true}, identity)
	assert.Equal(t, "Bearer its-own", idp.Last("/more").Header.Get("Authorization"))

	for want, reply := range map[string]http.HandlerFunc{
		"503": o.Reply(http.StatusServiceUnavailable, ""), "no signature": o.Reply(http.StatusOK, o.OpenID(t).Sign(claims)),
		"another sub": o.Reply(http.StatusOK, idp.Sign(claims, `{"sub":"8"}`)),
	} {
		idp.On("/more", reply)
		_, err = logIn(listed, standard)
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "hunter2")
	}

	idp.On("/users/7/getMemberObjects", o.Reply(http.StatusOK, `{"value":["g1","g2"]}`))
	identity, err = logIn(listed, `"endpoint":"`+idp.URL+`/users/7/getMemberObjects"`)
	require.NoError(t, err)
	assert.Equal(t, []string{"g1", "g2"}, identity.Groups)
	assert.Equal(t, http.MethodPost, idp.Last("/users/7/getMemberObjects").Method)
}
