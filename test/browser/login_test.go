//go:build peers

package browser

import (
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	"github.com/sekisho/sekisho/test/internal/chromium"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// callbackParams returns the parameters with which the browser has arrived at the client's callback.
func callbackParams(t *testing.T, tab *chromium.Tab) url.Values {
	t.Helper()
	require.Equal(t, "/callback", tab.URL().Path, tab.Text("body"))
	params, err := url.ParseQuery(tab.URL().RawQuery + tab.URL().EscapedFragment())
	require.NoError(t, err)
	return params
}

func TestByKeyboardWithoutJavaScript(t *testing.T) {
	s := h.Start(t, h.Setup{})
	tab := chromium.Open(t, chromium.Options{NoJavaScript: true}).Visit(s.URL + "/oauth/token/request")
	assert.Equal(t, 2, tab.Count("[autocomplete=username], [autocomplete=current-password]"), "for a password manager")
	tab.Submit("admin\t" + h.Password("admin")).Submit("")
	assert.Equal(t, "admin", s.Self(t, tab.Text("code")).Metadata.Name)
	assert.Zero(t, tab.Count("button:not([hidden])"), "a copy button would not work")
}

func TestTokenPage(t *testing.T) {
	s := h.Start(t, h.Setup{})
	tab := chromium.Open(t, chromium.Options{}).Visit(s.URL+"/oauth/token/request").LogIn("admin", h.Password("admin"))
	link := tab.URL().String()
	assert.Equal(t, http.StatusBadRequest, s.Do(t, h.Request{Path: link}).Status,
		"the code is of no use to anyone who sees the URL")
	token := tab.Follow("button").Text("code")
	assert.Contains(t, tab.Text("main"), "oc login --token="+token+" --server="+s.URL)

	tab.Click("button.copy")
	h.Await(t, "the copy", func() bool { return tab.Text("button.copy") == "Copied" })
	assert.Equal(t, token, chromium.Eval[string](tab, "getSelection().toString()"))

	assert.Contains(t, tab.Reload().Text("h1"), "already been shown")
	assert.Contains(t, tab.Visit(link).Follow("button").Text("h1"), "already been shown")
	assert.True(t, s.Accepts(t, token), "reloading is not a replay")
	assert.Equal(t, "/login", tab.Follow("a.primary").URL().Path, "the session ended with the request")
}

func TestRecoveryFromCommonMistakes(t *testing.T) {
	s := h.Start(t, h.Setup{})
	callback := startApplication(t)
	start := authorizeURL(s.URL, "app", callback)
	password := h.Password("admin")
	tab := chromium.Open(t, chromium.Options{})
	loggedIn := func() {
		t.Helper()
		assert.True(t, s.Accepts(t, callbackParams(t, tab).Get("access_token")))
	}

	// A wrong password keeps the name, and a reload sends nothing again.
	assert.Contains(t, tab.Visit(start).LogIn("admin", "wrong").Text(".alert"), "password is wrong")
	assert.Equal(t, "admin", chromium.Eval[string](tab, "username.value"))
	tab.Reload().LogIn("admin ", password)
	loggedIn()

	// The back button leads to a form that works.
	tab.Back().LogIn("admin", password)
	loggedIn()

	// Cookies are cleared while the form is open.
	assert.Contains(t, tab.Visit(start).ClearCookies().LogIn("admin", password).Text(".alert"), "expired")
	tab.LogIn("admin", password)
	loggedIn()

	// Cookies are damaged.
	tab.Visit(start).SetCookie("ssn", "damaged").SetCookie("csrf", "<>").SetCookie("sekisho-attempt", "x")
	tab.Visit(start).LogIn("admin", password)
	loggedIn()

	// The login page is bookmarked without its query, or opened under another name for the host.
	assert.Equal(t, "admin", tab.Visit(s.URL+"/login").LogIn("admin", password).Text("h1"))
	localhost := strings.Replace(s.URL, "127.0.0.1", "localhost", 1)
	assert.Equal(t, "admin", tab.ClearCookies().Visit(localhost).LogIn("admin", password).Text("h1"))
	tab.ClearCookies().Visit(localhost+"/oauth/token/request").LogIn("admin", password)
	assert.True(t, s.Accepts(t, tab.Follow("button").Text("code")))

	// Old and mistyped links have a way forward.
	for path, status := range map[string]int{
		"/nothing":                   404,
		"/oauth/token/display":       400,
		"/account/callback?code=old": 400,
		"/oauth/authorize/approve":   400,
	} {
		assert.Equal(t, status, tab.Visit(s.URL+path).Status, path)
		assert.Regexp(t, `[0-9a-f]{16}`, tab.Text(".facts code"), path)
		assert.Equal(t, "/login", tab.Follow(".actions a").URL().Path, path)
	}
}

func TestFailedLoginsSayWhy(t *testing.T) {
	s := h.Start(t, h.Setup{})
	mapper := s.Mapper(t)
	taken := s.NewUser(t)
	disabled := s.NewUser(t)
	holder := &mapperv1.User{Metadata: &commonv1.ObjectMeta{Name: taken}, Identities: []string{"ldap:x"}}
	_, err := mapper.CreateUser(t.Context(), &mapperv1.CreateUserRequest{User: holder})
	require.NoError(t, err)
	s.Token(t, disabled)
	s.DisableUser(t, disabled)

	tab := chromium.Open(t, chromium.Options{}).Visit(s.URL)
	assert.Contains(t, tab.LogIn(taken, h.Password(taken)).Text(".alert"), "belongs to another identity")
	assert.Equal(t, "mapping_claim_error", tab.URL().Query().Get("reason"))
	assert.Contains(t, tab.LogIn(disabled, h.Password(disabled)).Text(".alert"), "disabled")

	require.NoError(t, os.Remove(s.UsersFile()))
	assert.Regexp(t, `(?s)could not be checked.*request ID [0-9a-f]{16}`,
		tab.LogIn("admin", h.Password("admin")).Text(".alert"))
	assert.Equal(t, http.StatusServiceUnavailable, tab.Status)
}

func TestMarkupIsShownAsText(t *testing.T) {
	const name = `<b>x<b>"'&amp;`
	s := h.Start(t, h.Setup{Config: twoProviders + `sekisho:
  branding: {title: <u>Brand</u>}
  clients: [{name: asking, displayName: <s>App</s>, grantMethod: prompt, redirectURIs: ["http://127.0.0.1/callback"]}]`})
	tab := chromium.Open(t, chromium.Options{})
	shows := func(texts ...string) *chromium.Tab {
		t.Helper()
		assert.Zero(t, tab.Count("b, i, u, s, em"))
		for _, text := range append(texts, "<u>Brand</u>") {
			assert.Contains(t, tab.Text("body"), text)
		}
		return tab
	}
	tab.Visit(authorizeURL(s.URL, "asking", startApplication(t), "scope", "role:<em>:x"))
	shows("<i>guests").Follow(".choices li:nth-child(2) a")
	shows("<i>guests").LogIn("<b>x</b>"+strings.Repeat("/", 2000), "any")
	shows().LogIn(name, "any")
	shows(name, "<s>App</s>", "<em>").Follow("[name=approve]")

	tab.Visit(s.URL).Follow(".choices li:nth-child(2) a").LogIn(name, "any").Fill("#name",
		"<b>x</b>").Follow("#create button")
	shows(name, "<i>guests:"+name, "<b>x</b>", "role:<em>:x")
	tab.Visit(s.URL + "/oauth/authorize?client_id=" + url.QueryEscape("<b>x</b>"))
	shows("<b>x</b>")
}

func TestOCLoginWeb(t *testing.T) {
	oc := h.OC(t)
	s := h.Start(t, h.Setup{})
	login := s.OCLogin(oc).With("--web")
	// It prints the URL too, so the browser that it opens need not do anything.
	opener := t.TempDir()
	require.NoError(t, os.WriteFile(opener+"/xdg-open", []byte("#!/bin/sh\n"), 0o755))
	login.Env = append(login.Env, "PATH="+opener)
	process := login.Start(t)
	process.AwaitLog(t, "/oauth/authorize")
	link := regexp.MustCompile(`https://\S+/oauth/authorize\S+`).FindString(process.Log())
	chromium.Open(t, chromium.Options{}).Visit(link).LogIn("admin", h.Password("admin"))
	require.Zero(t, process.Wait())
	assert.Equal(t, "admin\n", oc.With("whoami").Output(t))
}

func TestCustomTemplatesAndLogo(t *testing.T) {
	files := map[string]string{"logo.svg": `<svg xmlns="http://www.w3.org/2000/svg" width="77" height="36"/>`}
	for _, name := range []string{"login.html", "selection.html", "error.html"} {
		files[name] = h.ReadFile(t, "testdata/"+name)
	}
	s := h.Start(t, h.Setup{
		Files: files,
		Config: `
oauthConfig:
  alwaysShowProviderSelection: true
  templates: {login: login.html, providerSelection: selection.html, error: error.html}
sekisho: {branding: {title: Example Corp, logo: logo.svg}}`,
	})
	tab := chromium.Open(t, chromium.Options{Language: "ja"}).Visit(s.URL + "/oauth/token/request")
	assert.Equal(t, "ログイン方法", tab.Text("#our-selection"))
	assert.Equal(t, "htpasswd", tab.Follow("a").Text("#our-login"))
	assert.Equal(t, "rgb(1, 2, 3)", chromium.Eval[string](tab, "getComputedStyle(document.body).color"),
		"its own style and script run")
	assert.Contains(t, tab.LogIn("admin", "wrong").Text(".access_denied"), "パスワード")
	tab.LogIn("admin", h.Password("admin"))
	assert.Equal(t, "Example Corp", tab.Text(".brand"))
	assert.Equal(t, 77, chromium.Eval[int](tab, "document.images[0].naturalWidth"))
	assert.True(t, s.Accepts(t, tab.Follow("button").Text("code")))
	assert.Equal(t, "bad_application", tab.Visit(s.URL+"/oauth/authorize?client_id=nobody").Text("#our-error"))
}
