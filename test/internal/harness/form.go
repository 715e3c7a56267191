package harness

import (
	"html"
	"net/http"
	"net/url"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"
)

// Visitor is an HTTP client that acts as a browser. It is for tests of what a real browser would hide: headers,
// cookies and forged forms.
type Visitor struct {
	*Server
	Client *http.Client
}

// NewVisitor returns a Visitor with no cookies.
func (s *Server) NewVisitor(tb testing.TB) Visitor {
	tb.Helper()
	return Visitor{Server: s, Client: s.WithCookies(tb)}
}

// Get asks for a page.
func (v Visitor) Get(tb testing.TB, path string) Response {
	tb.Helper()
	return v.Post(tb, path, nil)
}

// Post sends a form. With a nil form it sends a GET.
func (v Visitor) Post(tb testing.TB, path string, form url.Values) Response {
	tb.Helper()
	return v.Do(tb, Request{Path: path, Form: form, Client: v.Client, Header: map[string]string{"Accept": "text/html"}})
}

// Follow follows redirects for as long as they stay on the server.
func (v Visitor) Follow(tb testing.TB, r Response) Response {
	tb.Helper()
	const maxRedirects = 10
	redirects := 0
	for r.Status == http.StatusFound && r.Location(tb).Host == v.Address() {
		require.Less(tb, redirects, maxRedirects, "a redirect loop")
		redirects++
		r = v.Get(tb, r.Location(tb).String())
	}
	return r
}

var (
	formAction = regexp.MustCompile(`<form[^>]* action="([^"]*)"`)
	formField  = regexp.MustCompile(`<input type="(?:hidden|checkbox)" name="(?P<name>[^"]*)" value="(?P<value>[^"]*)"`)
)

// Form returns the URL that a page's form is sent to, and the values of its hidden fields and checkboxes. The
// pairs replace or add values.
func (r Response) Form(tb testing.TB, pairs ...string) (action string, form url.Values) {
	tb.Helper()
	match := formAction.FindStringSubmatch(r.Body)
	require.NotNil(tb, match, "no form in the %d from %s: %s", r.Status, r.URL, r.Body)
	target, err := r.URL.Parse(html.UnescapeString(match[1]))
	require.NoError(tb, err)
	given := Values(pairs...)
	form = Values(pairs...)
	for _, field := range formField.FindAllStringSubmatch(r.Body, -1) {
		name := field[formField.SubexpIndex("name")]
		value := field[formField.SubexpIndex("value")]
		if !given.Has(name) {
			form.Add(name, html.UnescapeString(value))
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
	page := v.Follow(tb, v.Get(tb, path))
	return v.Submit(tb, page, append(pairs, "username", user, "password", Password(user))...)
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
