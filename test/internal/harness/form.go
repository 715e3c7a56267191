package harness

import (
	"html"
	"net/http"
	"net/url"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"
)

// Visitor passes for a browser, for tests of what a real one would hide: headers, cookies and forged forms.
type Visitor struct {
	*Server
	Client *http.Client
}

// NewVisitor has no cookies yet.
func (s *Server) NewVisitor(tb testing.TB) Visitor {
	tb.Helper()
	return Visitor{s, s.WithCookies(tb)}
}

// Get asks for a page.
func (v Visitor) Get(tb testing.TB, path string) Response {
	tb.Helper()
	return v.Post(tb, path, nil)
}

// Post sends a form.
func (v Visitor) Post(tb testing.TB, path string, form url.Values) Response {
	tb.Helper()
	return v.Do(tb, Request{Path: path, Form: form, Client: v.Client, Header: map[string]string{"Accept": "text/html"}})
}

// Follow follows redirects for as long as they stay on the server.
func (v Visitor) Follow(tb testing.TB, r Response) Response {
	tb.Helper()
	for hops := 0; r.Status == http.StatusFound && r.Location(tb).Host == v.Address(); hops++ {
		require.Less(tb, hops, 10, "a redirect loop")
		r = v.Get(tb, r.Location(tb).String())
	}
	return r
}

var (
	formAction = regexp.MustCompile(`<form[^>]* action="([^"]*)"`)
	formField  = regexp.MustCompile(`<input type="(?:hidden|checkbox)" name="([^"]*)" value="([^"]*)"`)
)

// Form returns where a page's form goes, and its hidden fields and boxes, with the pairs laid over them.
func (r Response) Form(tb testing.TB, pairs ...string) (action string, form url.Values) {
	tb.Helper()
	match := formAction.FindStringSubmatch(r.Body)
	require.NotNil(tb, match, "no form in the %d from %s: %s", r.Status, r.URL, r.Body)
	target, err := r.URL.Parse(html.UnescapeString(match[1]))
	require.NoError(tb, err)
	form = Values(pairs...)
	for _, field := range formField.FindAllStringSubmatch(r.Body, -1) {
		if !Values(pairs...).Has(field[1]) {
			form.Add(field[1], html.UnescapeString(field[2]))
		}
	}
	return target.String(), form
}

// Submit sends a page's form.
func (v Visitor) Submit(tb testing.TB, page Response, pairs ...string) Response {
	tb.Helper()
	action, form := page.Form(tb, pairs...)
	return v.Post(tb, action, form)
}

// LogIn goes to a URL that leads to the login form, and sends that. It does not follow the answer.
func (v Visitor) LogIn(tb testing.TB, path, user string, pairs ...string) Response {
	tb.Helper()
	return v.Submit(tb, v.Follow(tb, v.Get(tb, path)), append(pairs, "username", user, "password", Password(user))...)
}

// Cookie returns the cookie that the response sets, or nil.
func (r Response) Cookie(name string) *http.Cookie {
	for _, cookie := range (&http.Response{Header: r.Header}).Cookies() {
		if cookie.Name == name {
			return cookie
		}
	}
	return nil
}

// RequestPersonalToken logs in to the account page and sends its form for a personal token. It does not follow the
// redirect to the page that shows the token.
func RequestPersonalToken(tb testing.TB, v Visitor, user string) Response {
	tb.Helper()
	_, form := v.Follow(tb, v.LogIn(tb, "/account", user)).Form(tb)
	values := Values("csrf", form.Get("csrf"), "name", "script", "lifetime", "1h", "scope", "user:info")
	return v.Post(tb, "/account", values)
}
