package identityproviders

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	o "github.com/sekisho/sekisho/services/authenticator/provider/oauthclient/oauthtest"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

const loginPath = "/oauth/authorize?client_id=lasting&response_type=token&idp="

// providerEntry returns an item of identityProviders, in YAML. entry is more keys for the item, and keys is more
// keys for its "provider".
func providerEntry(name, kind, entry, keys string) string {
	const format = "{name: %s, login: true, provider: {kind: %sIdentityProvider, %s, %s}, %s}"
	return fmt.Sprintf(format, name, kind, o.Keys, keys, entry)
}

func providersConfig(entries ...string) string {
	return "oauthConfig: {identityProviders: [" + strings.Join(entries, ", ") + "]}"
}

// callbackURL takes a browser to the fake provider, and returns the URL that it is sent back to.
func callbackURL(t *testing.T, v h.Visitor, idp *o.Server, name string) string {
	t.Helper()
	return idp.Approve(t, v.Follow(t, v.Get(t, loginPath+name)).Location(t).String()).String()
}

// logInThrough logs a new browser in at the fake provider, and returns the last response that it gets.
func logInThrough(t *testing.T, s *h.Server, idp *o.Server, name string) h.Response {
	t.Helper()
	v := s.NewVisitor(t)
	return v.Follow(t, v.Get(t, callbackURL(t, v, idp, name)))
}

// loggedInUser returns the owner of the token that a login ended with.
func loggedInUser(t *testing.T, s *h.Server, last h.Response) h.User {
	t.Helper()
	return s.Self(t, last.Fragment(t).Get("access_token"))
}

// promptAfterLogout logs in, out and in again, and returns the prompt that the second login sent.
func promptAfterLogout(t *testing.T, s *h.Server, idp *o.Server, name, authorizePath string) string {
	t.Helper()
	v := s.NewVisitor(t)
	logIn := func() string {
		loggedInUser(t, s, v.Follow(t, v.Get(t, callbackURL(t, v, idp, name))))
		return idp.Last(authorizePath).Form.Get("prompt")
	}
	assert.Empty(t, logIn())
	require.Equal(t, http.StatusOK, v.Submit(t, v.Get(t, "/logout")).Status)
	return logIn()
}

func assertNoSecretLogged(t *testing.T, s *h.Server) {
	t.Helper()
	for _, secret := range []string{o.ClientSecret, o.Password, o.AccessToken, o.RefreshTokenPrefix, "hunter2"} {
		assert.NotContains(t, s.Gateway().Log(), secret)
	}
}

func TestOpenID(t *testing.T) {
	t.Parallel()
	idp := o.OpenID(t)
	const claims = "claims: {preferredUsername: [preferred_username], groups: [groups]}"
	keys := fmt.Sprintf("issuer: %q, ca: %q, %s", idp.URL, idp.CAFile, claims)
	s := h.Start(t, h.Setup{Config: providersConfig(
		providerEntry("sso", "OpenID", "challenge: true", keys),
		providerEntry("other", "OpenID", "", keys),
	)})

	t.Run("a subject is opaque", func(t *testing.T) {
		for sub, id := range map[string]string{"Qx/9+a==": "sso:b64:UXgvOSthPT0", "urn:x:7": "sso:b64:dXJuOng6Nw"} {
			idp.Say(fmt.Sprintf(`{"sub":%q,"preferred_username":%q}`, sub, h.Unique("ann")),
				fmt.Sprintf(`{"sub":%q}`, sub))
			assert.Equal(t, []string{id}, loggedInUser(t, s, logInThrough(t, s, idp, "sso")).Identities)
		}
	})
	t.Run("groups follow each login", func(t *testing.T) {
		groups := func(claims string) []string {
			idp.Say(`{"sub":"7","preferred_username":"ann"`+claims+`}`, `{"sub":"7"}`)
			var own []string
			for _, group := range loggedInUser(t, s, logInThrough(t, s, idp, "sso")).Groups {
				if !strings.HasPrefix(group, "system:authenticated") {
					own = append(own, group)
				}
			}
			return own
		}
		listed := groups(`,"groups":["acme:ops","Site Team","system:masters"]`)
		assert.ElementsMatch(t, []string{"sso:acme:ops", "sso:Site Team"}, listed)
		assert.Contains(t, s.Gateway().Log(), "system:masters")
		assert.Equal(t, []string{"sso:ops"}, groups(`,"groups":"ops"`))
		distributed := `,"_claim_names":{"groups":"s"},"_claim_sources":{"s":{"endpoint":"` + idp.URL + `/more"}}`
		assert.Equal(t, []string{"sso:ops"}, groups(distributed), "groups that are not in the token stay as they were")
		assert.Contains(t, s.Gateway().Log(), "groups unknown")
		assert.Empty(t, groups(""))
	})
	idp.Say(`{"sub":"7","preferred_username":"ann"}`, `{"sub":"7"}`)
	t.Run("password grant", func(t *testing.T) {
		assert.Equal(t, "ann", s.Self(t, s.TokenFor(t, h.Challenge(o.Username, o.Password))).Metadata.Name)
		assert.Equal(t, http.StatusUnauthorized, s.Do(t, h.Challenge(o.Username, "hunter2")).Status)
	})
	t.Run("a logout is not undone", func(t *testing.T) {
		assert.Equal(t, "login", promptAfterLogout(t, s, idp, "sso", "/authorize"))
	})
	t.Run("a login belongs to one browser and one provider, once", func(t *testing.T) {
		v := s.NewVisitor(t)
		stranger := s.NewVisitor(t)
		back := callbackURL(t, v, idp, "sso")
		refused := func(r h.Response) { assert.Equal(t, http.StatusBadRequest, r.Status, r.Body) }
		refused(stranger.Get(t, back))
		own := callbackURL(t, stranger, idp, "sso")
		refused(stranger.Get(t, back))
		refused(v.Get(t, strings.Replace(back, "/sso?", "/other?", 1)))
		refused(v.Get(t, strings.Replace(back, "state=", "state=x", 1)))
		// PKCE ties a code to the state that asked for it.
		stolen, _, _ := strings.Cut(callbackURL(t, v, idp, "sso"), "&state=")
		_, state, _ := strings.Cut(own, "&state=")
		refused(stranger.Get(t, stolen+"&state="+state))

		loggedInUser(t, s, v.Follow(t, v.Get(t, strings.Replace(back, "/sso?", "/sso/?", 1))))
		refused(v.Get(t, back))
	})
	t.Run("the provider says no", func(t *testing.T) {
		v := s.NewVisitor(t)
		_, state, _ := strings.Cut(callbackURL(t, v, idp, "sso"), "&state=")
		for query, want := range map[string]string{
			"error=access_denied&error_description=hunter2&code=c": "access_denied",
			"code=%C3%A9": "no usable code",
			"a=b":         "no usable code",
		} {
			page := v.Get(t, "/oauth2callback/sso?"+query+"&state="+state)
			assert.Equal(t, http.StatusForbidden, page.Status)
			assert.Contains(t, page.Body, want)
		}
	})
	t.Run("a clock that is far off is logged", func(t *testing.T) {
		idp.Say(`{"sub":"7","nbf":4102444800}`, `{"sub":"7"}`)
		assert.Equal(t, http.StatusServiceUnavailable, logInThrough(t, s, idp, "sso").Status)
		assert.Contains(t, s.Gateway().Log(), "not valid for another")
	})
	assertNoSecretLogged(t, s)
}

func TestOpenIDDownAtStartRecovers(t *testing.T) {
	t.Parallel()
	idp := o.OpenID(t)
	idp.On(o.WellKnown, o.Reply(http.StatusServiceUnavailable, ""))
	const htpasswd = "{name: htpasswd, challenge: true, " +
		"provider: {kind: HTPasswdPasswordIdentityProvider, file: ../authenticator/users.htpasswd}}"
	sso := providerEntry("sso", "OpenID", "challenge: true", fmt.Sprintf("issuer: %q, ca: %q", idp.URL, idp.CAFile))
	s := h.Start(t, h.Setup{Config: providersConfig(sso, htpasswd)})
	s.Gateway().AwaitLog(t, "the identity provider failed")
	s.Token(t, "admin")
	assert.Equal(t, http.StatusServiceUnavailable, s.NewVisitor(t).Get(t, loginPath+"sso").Status)

	idp.On(o.WellKnown, nil)
	s.Gateway().AwaitLog(t, "the identity provider answers again")
	assert.Equal(t, []string{"sso:7"}, loggedInUser(t, s, logInThrough(t, s, idp, "sso")).Identities)
}
