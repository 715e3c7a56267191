package remote

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestNormalizeURL(t *testing.T) {
	for given, want := range map[string]string{
		"Login.Example":               "https://login.example",
		"https://login.example:443/":  "https://login.example",
		"https://login.example:80":    "https://login.example:80",
		"https://login.example/Auth/": "https://login.example/Auth",
		"http://[::1]:8080":           "http://[::1]:8080",
	} {
		got, err := NormalizeURL(given)
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
	for given, want := range map[string]string{
		"":                             "must be a URL",
		"ftp://login.example":          "must be a URL",
		"http://login.example":         "in the clear",
		"https://ann:pw@login.example": "no user",
		"https://login.example?a=b":    "no user, query",
	} {
		_, err := NormalizeURL(given)
		assert.ErrorContains(t, err, want, given)
	}
}
