package identityproviders

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	o "github.com/sekisho/sekisho/services/authenticator/provider/oauthclient/oauthtest"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// holder is someone who has a token from a login at one provider.
type holder struct {
	server   *h.Server
	provider string
	token    string
}

func logInHolder(t *testing.T, s *h.Server, idp *o.Server, name string) holder {
	t.Helper()
	return holder{server: s, provider: name, token: logInThrough(t, s, idp, name).Fragment(t).Get("access_token")}
}

// isPresent runs a round that must find the holder, and returns their user.
func (p holder) isPresent(t *testing.T) h.User {
	t.Helper()
	require.Contains(t, p.server.Recheck(t, p.provider).Output(t), "Gone: 0.")
	return p.server.Self(t, p.token)
}

// isUnclear runs a round that must get no clear answer, and must leave the token good.
func (p holder) isUnclear(t *testing.T) {
	t.Helper()
	p.server.Recheck(t, p.provider).Fails(t, 1, "no clear answer")
	require.True(t, p.server.Accepts(t, p.token))
}

func (p holder) isEnded(t *testing.T) {
	t.Helper()
	require.Contains(t, p.server.Recheck(t, p.provider).Output(t), "Ended: 1.")
	require.False(t, p.server.Accepts(t, p.token))
}

func TestHTPasswdRechecks(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{})
	withoutAnn := h.ReadFile(t, s.UsersFile())
	ann := holder{server: s, provider: "htpasswd", token: s.Token(t, s.AddUser(t, "ann"))}
	admin := s.Token(t, "admin")
	whole := h.ReadFile(t, s.UsersFile())
	write := func(text string) { require.NoError(t, os.WriteFile(s.UsersFile(), []byte(text), 0o600)) }

	for _, part := range []string{"", whole[:len(withoutAnn)+2], whole[:len(whole)-10]} {
		write(part)
		ann.isUnclear(t)
	}
	write(withoutAnn)
	ann.isEnded(t)
	assert.True(t, s.Accepts(t, admin))

	write(whole)
	assert.False(t, s.Accepts(t, ann.token), "an ending is for good")
	assert.True(t, s.Accepts(t, s.Token(t, "ann")))
}

func TestOpenIDRechecks(t *testing.T) {
	t.Parallel()
	idp := o.OpenID(t)
	keys := fmt.Sprintf("issuer: %q, ca: %q, claims: {name: [name], groups: [groups]}", idp.URL, idp.CAFile)
	s := h.Start(t, h.Setup{Config: providersConfig(providerEntry("sso", "OpenID", "challenge: true", keys+", recheck: true"))})
	idp.Say(`{"sub":"7","name":"Ann","groups":["ops"]}`, `{"sub":"7"}`)
	ann := holder{server: s, provider: "sso", token: s.TokenFor(t, h.Challenge(o.Username, o.Password))}

	idp.SayOnRefresh("")
	assert.Contains(t, ann.isPresent(t).Groups, "sso:ops", "a refresh with no ID token")
	idp.On("/userinfo", o.Reply(http.StatusBadGateway, ""))
	ann.isUnclear(t)
	idp.On("/userinfo", nil)

	// The token was replaced before that failure, so this round needs its successor.
	idp.SayOnRefresh(`{"sub":"7","name":"Ann Other"}`)
	user := ann.isPresent(t)
	assert.Equal(t, "Ann Other", user.FullName)
	assert.NotContains(t, user.Groups, "sso:ops")

	idp.RevokeRefreshTokens()
	ann.isEnded(t)
	logInHolder(t, s, idp, "sso").isPresent(t)

	idp.On("/token", func(w http.ResponseWriter, r *http.Request) {
		o.Tokens(idp.Sign(fmt.Sprintf(`{"iss":%q,"aud":%q,"sub":"7","exp":4102444800}`, idp.URL, o.ClientID)))(w, r)
	})
	assert.Equal(t, http.StatusServiceUnavailable, s.Do(t, h.Challenge(o.Username, o.Password)).Status)
	assert.Contains(t, s.Gateway().Log(), "allow the client the refresh_token grant")
	assertNoSecretLogged(t, s)
}

func TestGitLabRechecks(t *testing.T) {
	t.Parallel()
	lab := o.GitLab(t)
	const entry = "challenge: true, mappingMethod: add"
	keys := fmt.Sprintf("url: %q, ca: %q, recheck: true, ", lab.URL, lab.CAFile)
	s := h.Start(t, h.Setup{Config: providersConfig(
		providerEntry("gitlab", "GitLab", entry, keys),
		providerEntry("legacy", "GitLab", entry, keys+"legacy: true"),
	)})
	byOpenID := logInHolder(t, s, lab, "gitlab")
	assert.Equal(t, "openid", lab.Last("/oauth/authorize").Form.Get("scope"))
	byAPI := holder{server: s, provider: "legacy", token: s.TokenFor(t, h.Challenge(o.Username, o.Password, "idp", "legacy"))}

	lab.Say(`{"sub":"42"}`, `{"sub":"42","groups":["acme/dev"]}`)
	lab.On("/api/v4/groups", o.Pages(`{"full_path":"acme/dev"}`))
	for _, ann := range []holder{byOpenID, byAPI} {
		groups := ann.isPresent(t).Groups
		assert.Contains(t, groups, ann.provider+":acme:dev")
		assert.NotContains(t, groups, ann.provider+":acme:ops")
	}

	lab.On("/api/v4/user", o.Reply(http.StatusForbidden, `{"message":"403 Forbidden - Your password expired."}`))
	byAPI.isUnclear(t)
	lab.On("/api/v4/user", nil)
	byAPI.isPresent(t)
	lab.On("/api/v4/user", o.Reply(http.StatusForbidden, `{"message":"403 Forbidden - Your account has been blocked."}`))
	byAPI.isEnded(t)
	lab.RevokeRefreshTokens()
	byOpenID.isEnded(t)
	assertNoSecretLogged(t, s)
}

func TestGoogleRechecks(t *testing.T) {
	t.Parallel()
	idp := o.Google(t)
	s := h.Start(t, h.Setup{
		Env:    idp.Env(t),
		Config: providersConfig(providerEntry("google", "Google", "", "hostedDomain: example.test, recheck: true")),
	})
	const (
		outside = `{"sub":"1076915035","email":"ann@example.test","email_verified":true}`
		inside  = `{"sub":"1076915035","email":"ann@example.test","email_verified":true,"hd":"example.test"}`
	)
	idp.Say(inside, outside)
	ann := logInHolder(t, s, idp, "google")
	assert.NotContains(t, idp.Last("/o/oauth2/auth").Form.Get("scope"), "offline_access")

	idp.SayOnRefresh("")
	ann.isPresent(t)
	idp.SayOnRefresh(inside)
	ann.isPresent(t)
	idp.SayOnRefresh(outside)
	ann.isEnded(t)
	assertNoSecretLogged(t, s)
}

func startWithGitHubRechecks(t *testing.T) (*h.Server, *o.Server) {
	t.Helper()
	hub := o.GitHub(t)
	hub.On("/user/orgs", o.Organizations("acme"))
	return h.Start(t, h.Setup{
		Env:    hub.Env(t),
		Config: providersConfig(providerEntry("github", "GitHub", "", "organizations: [acme], recheck: true")),
	}), hub
}

func TestGitHubRechecks(t *testing.T) {
	t.Parallel()
	s, hub := startWithGitHubRechecks(t)
	hub.On("/user/teams", o.Teams("acme/ops"))
	ann := logInHolder(t, s, hub, "github")
	hub.On("/user/teams", nil)
	assert.NotContains(t, ann.isPresent(t).Groups, "github:acme:ops")

	hiding := func(organizations string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("X-GitHub-SSO", "partial-results; organizations="+organizations)
			o.Organizations()(w, r)
		}
	}
	for _, unclear := range []http.HandlerFunc{
		hiding("5,1"),
		o.Reply(http.StatusForbidden, `{"message":"API rate limit exceeded"}`),
		o.Reply(http.StatusOK, `{"message":"not a list"}`),
	} {
		hub.On("/user/orgs", unclear)
		ann.isUnclear(t)
	}
	hub.On("/user/orgs", hiding("5"))
	ann.isEnded(t)

	hub.On("/user/orgs", o.Organizations("acme"))
	ann = logInHolder(t, s, hub, "github")
	hub.On("/user", o.Reply(http.StatusUnauthorized, "<html>A proxy wants a password"))
	ann.isUnclear(t)
	hub.On("/user", o.Reply(http.StatusUnauthorized, `{"message":"Bad credentials"}`))
	ann.isEnded(t)
	assertNoSecretLogged(t, s)
}

func TestGitHubRechecksWithTokensThatExpire(t *testing.T) {
	t.Parallel()
	s, hub := startWithGitHubRechecks(t)
	const tokenPath = "/login/oauth/access_token"
	// grantExpired has the next token request get an access token that the API refuses, as it does after eight hours.
	grantExpired := func(refreshToken string) {
		const body = `{"access_token":"expired","token_type":"bearer","refresh_token":%q}`
		hub.On(tokenPath, o.Reply(http.StatusOK, fmt.Sprintf(body, o.RefreshTokenPrefix+refreshToken)))
	}
	spent := func() string {
		return strings.TrimPrefix(hub.Last(tokenPath).PostForm.Get("refresh_token"), o.RefreshTokenPrefix)
	}
	const good = `{"access_token":"` + o.AccessToken + `","token_type":"bearer","refresh_token":"` + o.RefreshTokenPrefix + `%s"}`
	hub.On(tokenPath, o.Reply(http.StatusOK, fmt.Sprintf(good, "first")))
	ann := logInHolder(t, s, hub, "github")
	ann.isPresent(t)
	assert.Empty(t, spent(), "the access token still works")

	hub.On("/user", o.Reply(http.StatusUnauthorized, `{"message":"Bad credentials"}`))
	grantExpired("second")
	ann.isUnclear(t)
	assert.Equal(t, "first", spent())

	hub.On("/user", nil)
	hub.On(tokenPath, o.Reply(http.StatusOK, fmt.Sprintf(good, "third")))
	ann.isPresent(t)
	assert.Equal(t, "second", spent())

	hub.On("/user", o.Reply(http.StatusUnauthorized, `{"message":"Bad credentials"}`))
	hub.On(tokenPath, o.Reply(http.StatusOK, `{"error":"incorrect_client_credentials"}`))
	ann.isUnclear(t)
	hub.On(tokenPath, o.Reply(http.StatusOK, `{"error":"bad_refresh_token"}`))
	ann.isEnded(t)
	assert.Equal(t, "third", spent())
	assertNoSecretLogged(t, s)
}
