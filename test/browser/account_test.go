//go:build peers

package browser

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/test/internal/chromium"
	"github.com/sekisho/sekisho/test/internal/flows"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestConsent(t *testing.T) {
	s := h.Start(t, h.Setup{})
	callback := startApplication(t)
	tab := chromium.Open(t, chromium.Options{})
	ask := func(scopes string) *chromium.Tab {
		t.Helper()
		return tab.Visit(authorizeURL(s.URL, "asking", callback, "scope", scopes)).LogIn("admin", h.Password("admin"))
	}
	assert.Equal(t, "Team wiki wants to use your account", ask("user:info").Text("h1"))
	denied := callbackParams(t, tab.Follow("[name=deny]"))
	assert.Equal(t, h.Values("error", "access_denied", "state", "s", "iss", s.URL), denied)
	noScopes := callbackParams(t, ask("user:info").Click("[type=checkbox]").Follow("[name=approve]"))
	assert.Equal(t, "access_denied", noScopes.Get("error"))

	partial := callbackParams(t, ask("user:info user:full").Click(`[value="user:full"]`).Follow("[name=approve]"))
	assert.Equal(t, "user:info", partial.Get("scope"))
	assert.Equal(t, "user:info", callbackParams(t, ask("user:info")).Get("scope"), "it is remembered")

	assert.Equal(t, 1, ask("user:info user:full").Count("[type=checkbox]"), "only what is new is asked")
	// The form goes stale, and then the session does.
	assert.Contains(t, tab.SetCookie("csrf", "stale").Follow("[name=approve]").Text(".alert"), "out of date")
	tab.SetCookie("ssn", "stale").Follow("[name=approve]").LogIn("admin", h.Password("admin"))
	whole := callbackParams(t, tab.Follow("[name=approve]"))
	assert.Equal(t, "user:info user:full", whole.Get("scope"))

	tab.Visit(s.URL).LogIn("admin", h.Password("admin")).Follow("[name=withdraw]")
	assert.Contains(t, tab.Text("#applications"), "not approved any")
	assert.False(t, s.Accepts(t, partial.Get("access_token")))
	assert.False(t, s.Accepts(t, whole.Get("access_token")))
	assert.Equal(t, 1, ask("user:info").Count("[name=approve]"))
}

func TestUnderAProxysPathPrefix(t *testing.T) {
	s := h.Start(t, h.Setup{Config: twoProviders})
	callback := startApplication(t)
	backend, err := url.Parse(s.URL)
	require.NoError(t, err)
	proxy := httputil.NewSingleHostReverseProxy(backend)
	proxy.Transport = s.HTTP(t).Transport
	mux := http.NewServeMux()
	mux.Handle("/sso/", http.StripPrefix("/sso", proxy))
	mux.HandleFunc("/", func(_ http.ResponseWriter, r *http.Request) {
		t.Errorf("the browser left the prefix for %s", r.URL)
	})
	front := httptest.NewTLSServer(mux)
	defer front.Close()

	tab := chromium.Open(t, chromium.Options{}).Visit(authorizeURL(front.URL+"/sso", "asking", callback))
	tab.Follow(".choices a").LogIn("admin", "wrong").LogIn("admin", h.Password("admin"))
	assert.Equal(t, "/sso/oauth/authorize/approve", tab.URL().Path)
	assert.True(t, s.Accepts(t, callbackParams(t, tab.Follow("[name=approve]")).Get("access_token")))
}

func TestAccountPage(t *testing.T) {
	s := h.Start(t, h.Setup{})
	first := s.Token(t, "admin")
	second := s.Token(t, "admin", "client_id", "lasting")
	others := s.Token(t, s.NewUser(t))
	s.CreateGroup(t, "devs", "admin")

	tab := chromium.Open(t, chromium.Options{}).Visit(s.URL).LogIn("admin", h.Password("admin"))
	assert.Regexp(t, `(?s)htpasswd:admin.*devs`, tab.Text("#profile"))
	assert.Regexp(t, `(?s)sekisho-account.*This page.*lasting.*Never.*openshift-challenging-client`, tab.Text("#tokens"))
	assert.Equal(t, 3, tab.Count("#tokens tbody tr"), "only their own, even for an administrator")
	tab.Follow(`[value="` + flows.TokenName(first) + `"]`)
	assert.False(t, s.Accepts(t, first))
	assert.True(t, s.Accepts(t, second))

	assert.Equal(t, "24 hours\n7 days\n30 days\n90 days", tab.Text("#lifetime"))
	chromium.Eval[string](tab, `lifetime.selectedOptions[0].value = "2161h"`)
	assert.Contains(t, tab.Fill("#name", "ci").Follow("#create button").Text(".alert"), "at most 90 days")
	chromium.Eval[int](tab, "lifetime.selectedIndex = 1")
	personal := tab.Fill("#name", "ci").Click(`#create [value="user:full"]`).Follow("#create button").Text(".alert code")
	review, err := s.Issuer(t, pki.Service).ReviewToken(t.Context(), &issuerv1.ReviewTokenRequest{Token: personal})
	require.NoError(t, err)
	assert.False(t, review.GetAdministrator())
	assert.Equal(t, []string{"user:info", "user:full"}, review.GetToken().GetScopes())
	created := review.GetToken().GetMetadata().GetCreateTime().GetSeconds()
	assert.EqualValues(t, 7*24*60*60, review.GetToken().GetExpireTime().GetSeconds()-created)
	assert.NotContains(t, tab.Reload().Text("body"), personal, "it is shown once")
	assert.Equal(t, 3, tab.Count("#tokens tbody tr"), "and made once")

	assert.Equal(t, "You are logged out", tab.Follow("#profile button").Text("h1"))
	assert.True(t, s.Accepts(t, personal))
	tab.Follow("a.primary").LogIn("admin", h.Password("admin"))
	assert.Equal(t, 3, tab.Count("#tokens tbody tr"), "logging out revoked the page's last token")

	assert.Contains(t, tab.Follow("[name=revoke_all]").Text("h1"), "revoked")
	assert.False(t, s.Accepts(t, second))
	assert.False(t, s.Accepts(t, personal))
	assert.True(t, s.Accepts(t, others))
}

func TestOtherOrigins(t *testing.T) {
	allowed := startApplication(t)
	stranger := httptest.NewTLSServer(http.NotFoundHandler())
	defer stranger.Close()
	origin, err := url.Parse(allowed)
	require.NoError(t, err)
	s := h.Start(t, h.Setup{Config: `corsAllowedOrigins: ['//127\.0\.0\.1:` + origin.Port() + `$']`})
	token := s.Token(t, "admin")
	tab := chromium.Open(t, chromium.Options{}).Visit(allowed)
	const fetchName = `fetch(%q, {headers: {Authorization: "Bearer %s"}})
		.then(response => response.json())
		.then(user => user.metadata.name)`
	assert.Equal(t, "admin", chromium.Eval[string](tab, fmt.Sprintf(fetchName, s.URL+h.SelfPath, token)))

	// Another port of the same host shares the cookies, so it can even know the CSRF value.
	tab.Visit(s.URL).LogIn("admin", h.Password("admin"))
	csrf := chromium.Eval[string](tab, "document.forms[0].csrf.value")
	forged := `<form method=post action="` + s.URL + `/account">` +
		`<input name=csrf value="` + csrf + `"><button name=revoke_all value=1>Win</button></form>`
	chromium.Eval[string](tab.Visit(stranger.URL), fmt.Sprintf("document.body.innerHTML = %q", forged))
	assert.Contains(t, tab.Follow("button").Text(".alert"), "nothing was changed")
	assert.True(t, s.Accepts(t, token))
}
