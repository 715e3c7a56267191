package authtime

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	o "github.com/sekisho/sekisho/services/authenticator/provider/oauthclient/oauthtest"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestADemandOutlastsTheChoiceOfProvider(t *testing.T) {
	t.Parallel()
	idp := o.OpenID(t)
	s := start(t, idp, htpasswdEntry, upstreamEntry("OpenID", openIDKeys(idp)))
	b := newBrowser(t, s, idp)
	sayAuthenticated(idp, month)

	choice := b.Get(t, authorizePath("prompt", "login"))
	assertLoginRequired(t, b.visit(t, link(t, choice, "idp=up")), timeTooOld)
	assert.Equal(t, "login", idp.Last("/authorize").Form.Get("prompt"))
	assert.Equal(t, "0", idp.Last("/authorize").Form.Get("max_age"))

	choice = b.Get(t, authorizePath("max_age", "60"))
	before := time.Now().Unix()
	claimed := b.claimed(t, b.Follow(t, b.LogIn(t, link(t, choice, "idp=htpasswd"), s.NewUser(t))))
	require.NotNil(t, claimed)
	assert.GreaterOrEqual(t, *claimed, before, "a password is checked now")
}

func TestGitLab(t *testing.T) {
	t.Parallel()
	idp := o.GitLab(t)
	b := newBrowser(t, start(t, idp, upstreamEntry("GitLab", fmt.Sprintf("url: %q", idp.URL))), idp)
	at := sayAuthenticated(idp, 30*time.Minute)

	assert.Equal(t, &at, b.claimed(t, b.authorize(t, "max_age", "3600")))
	assert.Equal(t, "3600", idp.Last("/oauth/authorize").Form.Get("max_age"))
	assertLoginRequired(t, b.authorize(t, "prompt", "login"), timeTooOld)
	assert.Equal(t, "login", idp.Last("/oauth/authorize").Form.Get("prompt"))
	assert.NotContains(t, idp.Last("/oauth/authorize").Form, "max_age")
}

func TestGoogle(t *testing.T) {
	t.Parallel()
	idp := o.Google(t)
	b := newBrowser(t, start(t, idp, upstreamEntry("Google", "")), idp)

	say(idp, "")
	assertLoginRequired(t, b.authorize(t, "max_age", "3600"), timeUnknown)
	at := sayAuthenticated(idp, 30*time.Minute)
	assert.Equal(t, &at, b.claimed(t, b.authorize(t, "max_age", "3600")))
	assert.Contains(t, idp.Last("/o/oauth2/auth").Form.Get("claims"), "auth_time")
	assert.NotContains(t, idp.Last("/o/oauth2/auth").Form, "max_age")

	b.visit(t, "/account/login")
	assert.NotContains(t, idp.Last("/o/oauth2/auth").Form, "claims", "nobody could renew a time that is too old")
}

func TestGitHub(t *testing.T) {
	t.Parallel()
	hub := o.GitHub(t)
	b := newBrowser(t, start(t, hub, upstreamEntry("GitHub", "")), hub)

	assertLoginRequired(t, b.authorize(t, "prompt", "login"), timeUnknown)
	assertLoginRequired(t, b.authorize(t, "max_age", "3600"), timeUnknown)
	assert.Nil(t, b.claimed(t, b.authorize(t, "prompt", "select_account")))
	assert.Nil(t, b.claimed(t, b.Get(t, authorizePath("prompt", "none"))))

	assert.Contains(t, b.createPersonalToken(t, b.visit(t, "/account/login")).Body, tokenCreated)
	device := b.startDevice(t)
	assert.Contains(t, b.approve(t, device).Body, deviceApproved)
	assert.Nil(t, authTimeOf(t, b.poll(t, device)))
}

// proxyTransport names the user in every request, as an authenticating proxy does.
type proxyTransport struct{ next http.RoundTripper }

func (p proxyTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("X-Remote-User", "ann")
	return p.next.RoundTrip(r)
}

func TestAuthenticatingProxy(t *testing.T) {
	t.Parallel()
	const entry = "{name: proxy, login: true, provider: {kind: RequestHeaderIdentityProvider, " +
		"headers: [X-Remote-User], loginURL: 'https://127.0.0.1/login?then=${url}'}}"
	b := newBrowser(t, h.Start(t, h.Setup{Config: fmt.Sprintf(configFormat, entry)}), nil)
	b.Client.Transport = proxyTransport{next: b.Client.Transport}

	assert.Nil(t, b.claimed(t, b.Get(t, authorizePath())))
	assertLoginRequired(t, b.Get(t, authorizePath("prompt", "login")), timeUnknown)
	assertLoginRequired(t, b.Get(t, authorizePath("max_age", "3600")), timeUnknown)

	assert.Contains(t, b.createPersonalToken(t, b.Follow(t, b.Get(t, "/account/login"))).Body, tokenCreated)
	assert.Contains(t, b.approve(t, b.startDevice(t)).Body, deviceApproved)
}
