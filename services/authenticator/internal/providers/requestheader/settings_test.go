package requestheader

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/config"
)

// testConfig is the parts of a config that the tests vary, in YAML's flow style.
type testConfig struct {
	// entry is keys of the provider's entry, such as login, and keys is the provider's own.
	entry          string
	keys           string
	otherEntries   string
	trustedProxies string
}

func (c testConfig) parse() (*config.Config, error) {
	entries := "{name: sso, provider: {kind: K, " + c.keys + "}, " + c.entry + "}, " + c.otherEntries
	text := "sekisho: {trustedProxies: [" + c.trustedProxies + "]}\n" +
		"oauthConfig: {masterPublicURL: 'https://login.example', identityProviders: [" + entries + "]}"
	kinds := config.ProviderKinds{"K": func() config.ProviderSettings { return &Settings{} }}
	return config.Parse("config.yaml", []byte(text), kinds)
}

func TestBadSettings(t *testing.T) {
	const (
		valid            = "headers: [U], clientCA: ca.crt, "
		withChallengeURL = valid + "challengeURL: 'https://p.example/authorize?${query}'"
	)
	configByWantErr := map[string]testConfig{
		"headers: is required":                        {keys: "clientCA: ca.crt"},
		`groupsHeaders[1]: "G:" is not a header name`: {keys: valid + "groupsHeaders: [G, 'G:']"},
		"anyone could send the headers":               {keys: "headers: [U]"},
		"loginURL: is required":                       {entry: "login: true", keys: valid},
		"challengeURL: is required":                   {entry: "challenge: true", keys: valid},
		"loginURL: must be a URL":                     {keys: valid + "loginURL: '/authorize?${query}'"},
		`only after the "?"`:                          {keys: valid + "loginURL: 'https://p.example/${url}'"},
		"clientCA: is required with clientCommonNames": {
			keys:           "headers: [U], clientCommonNames: [p]",
			trustedProxies: "10.0.0.1",
		},
		`cannot be true here and for "other" too`: {
			entry:        "challenge: true",
			keys:         withChallengeURL,
			otherEntries: "{name: other, challenge: true, provider: {kind: K, " + withChallengeURL + "}}",
		},
	}
	for wantErr, cfg := range configByWantErr {
		_, err := cfg.parse()
		require.ErrorContains(t, err, wantErr)
	}
}

func TestLoginURLWarnings(t *testing.T) {
	warningsFor := func(path string) string {
		cfg, err := testConfig{
			entry:          "login: true",
			keys:           "headers: [U], loginURL: 'https://p.example" + path + "'",
			trustedProxies: "10.0.0.1",
		}.parse()
		require.NoError(t, err)
		return cfg.Warnings.Error()
	}
	assert.NotContains(t, warningsFor("/authorize?${query}"), "loginURL")
	assert.NotContains(t, warningsFor("/sso?then=${url}"), "loginURL")
	assert.Contains(t, warningsFor("/authorize"), "has neither ${url} nor ${query}")
	assert.Contains(t, warningsFor("/authorize/?${query}"), "consent page")
}
