package site_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/gateway/internal/site"
)

func TestLink(t *testing.T) {
	for _, c := range []struct {
		name    string
		prefix  string
		from    string
		proxied bool
		want    string
	}{
		{name: "direct", from: "/oauth/authorize", want: "/login"},
		{name: "under a prefix", prefix: "/sso", from: "/oauth/authorize", proxied: true, want: "/sso/login"},
		{name: "proxied, at the top", from: "/account", proxied: true, want: "./login"},
		{name: "proxied, two deep", from: "/oauth/token/display", proxied: true, want: "../../login"},
	} {
		t.Run(c.name, func(t *testing.T) {
			urls, err := site.NewURLs("https://login.example" + c.prefix)
			require.NoError(t, err)
			r := httptest.NewRequest(http.MethodGet, c.from, nil)
			if c.proxied {
				r.Header.Set("X-Forwarded-For", "192.0.2.1")
			}
			assert.Equal(t, c.want, urls.Link(r, "/login"))
		})
	}
}

func TestLocalPath(t *testing.T) {
	urls, err := site.NewURLs("https://login.example/sso")
	require.NoError(t, err)
	for target, want := range map[string]string{
		"/account?skip=1":        "/account?skip=1",
		"/sso/account":           "/account",
		"":                       "",
		"account":                "",
		"https://other.example/": "",
		"//other.example/":       "",
		"/sso//other.example/":   "",
		`/\other.example/`:       "",
		"/\t/other.example/":     "",
	} {
		path, ok := urls.LocalPath(target)
		assert.Equal(t, want, path, target)
		assert.Equal(t, want != "", ok, target)
	}
}
