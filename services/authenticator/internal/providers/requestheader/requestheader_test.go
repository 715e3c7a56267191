package requestheader

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/config"
)

// parse reads a config with one entry that has these keys, and then the other entries.
func parse(entry, keys, trusted, others string) (*config.Config, error) {
	text := "sekisho: {trustedProxies: [" + trusted + "]}\noauthConfig: {masterPublicURL: 'https://login.example', identityProviders: [" +
		"{name: sso, provider: {kind: K, " + keys + "}, " + entry + "}, " + others + "]}"
	return config.Parse("config.yaml", []byte(text), config.ProviderKinds{"K": func() config.ProviderSettings { return &Settings{} }})
}

func TestConfigErrors(t *testing.T) {
	const (
		sound      = "headers: [U], clientCA: ca.crt, "
		challenger = sound + "challengeURL: 'https://p.example/authorize?${query}'"
	)
	for problem, c := range map[string]struct{ entry, keys, trusted, others string }{
		"headers: is required":                         {keys: "clientCA: ca.crt"},
		`groupsHeaders[1]: "G:" is not a header name`:  {keys: sound + "groupsHeaders: [G, 'G:']"},
		"anyone could send the headers":                {keys: "headers: [U]"},
		"clientCA: is required with clientCommonNames": {keys: "headers: [U], clientCommonNames: [p]", trusted: "10.0.0.1"},
		"loginURL: is required":                        {entry: "login: true", keys: sound},
		"challengeURL: is required":                    {entry: "challenge: true", keys: sound},
		"loginURL: must be a URL":                      {keys: sound + "loginURL: '/authorize?${query}'"},
		`only after the "?"`:                           {keys: sound + "loginURL: 'https://p.example/${url}'"},
		`cannot be true here and for "other" too`: {
			entry: "challenge: true", keys: challenger, others: "{name: other, challenge: true, provider: {kind: K, " + challenger + "}}",
		},
	} {
		_, err := parse(c.entry, c.keys, c.trusted, c.others)
		require.ErrorContains(t, err, problem)
	}
}

func TestConfigWarnings(t *testing.T) {
	for path, warning := range map[string]string{
		"/authorize?${query}": "", "/sso?then=${url}": "", "/authorize": "has neither ${url} nor ${query}", "/authorize/?${query}": "consent page",
	} {
		cfg, err := parse("login: true", "headers: [U], loginURL: 'https://p.example"+path+"'", "10.0.0.1", "")
		require.NoError(t, err)
		if warning == "" {
			assert.NotContains(t, cfg.Warnings.Error(), "loginURL")
		} else {
			assert.Contains(t, cfg.Warnings.Error(), warning)
		}
	}
}
