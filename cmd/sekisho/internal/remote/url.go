package remote

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/sekisho/sekisho/internal/config"
)

// defaultPortSuffixes has an entry for each scheme that a server's URL may have.
var defaultPortSuffixes = map[string]string{"https": ":443", "http": ":80"}

var errNotAServerURL = errors.New("the server must be a URL such as https://login.example.com")

// NormalizeURL checks a server's URL and returns its canonical form, under which its login is stored. That has a
// lower-case host, no default port and no trailing slash. A URL with no scheme means HTTPS.
func NormalizeURL(text string) (string, error) {
	if !strings.Contains(text, "://") {
		text = "https://" + text
	}
	u, err := url.Parse(text)
	if err != nil {
		return "", errNotAServerURL
	}
	defaultPort, knownScheme := defaultPortSuffixes[u.Scheme]
	if !knownScheme || u.Hostname() == "" {
		return "", errNotAServerURL
	}
	if u.User != nil || u.RawQuery != "" || u.Fragment != "" {
		return "", errors.New("the server's URL may have no user, query or fragment")
	}
	if u.Scheme == "http" && !config.IsLoopback(u.Hostname()) {
		return "", fmt.Errorf("%q would carry passwords and tokens in the clear; use https", text)
	}
	host := strings.TrimSuffix(strings.ToLower(u.Host), defaultPort)
	path := strings.TrimRight(u.EscapedPath(), "/")
	return u.Scheme + "://" + host + path, nil
}
