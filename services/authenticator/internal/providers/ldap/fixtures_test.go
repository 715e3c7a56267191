package ldap

import (
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// These are config keys, in YAML's flow style.
const (
	idFromDN      = "attributes: {id: [dn], preferredUsername: [uid]}"
	searchAccount = "bindDN: cn=reader, bindPassword: right"
)

// parseConfig parses a config whose one provider has these keys.
func parseConfig(t *testing.T, keys ...string) (*config.Config, error) {
	t.Helper()
	entry := "{name: ldap, login: true, provider: {kind: LDAP, " + strings.Join(keys, ", ") + "}}"
	text := "oauthConfig: {identityProviders: [" + entry + "]}"
	kinds := config.ProviderKinds{"LDAP": func() config.ProviderSettings { return new(Settings) }}
	return config.Parse(filepath.Join(t.TempDir(), "config.yaml"), []byte(text), kinds)
}

func openProvider(t *testing.T, keys ...string) (provider.Provider, error) {
	t.Helper()
	cfg, err := parseConfig(t, keys...)
	require.NoError(t, err)
	settings := cfg.OAuth.IdentityProviders[0].Provider.Settings.(*Settings)
	return settings.Open(provider.Env{Log: slog.New(slog.DiscardHandler)})
}

// directory opens a provider that has these keys and uses this server, without TLS.
func (f *fakeServer) directory(t *testing.T, keys ...string) *directory {
	t.Helper()
	keys = append(keys, "insecure: true", fmt.Sprintf("url: %q", f.url+"/ou=users,dc=test"))
	p, err := openProvider(t, keys...)
	require.NoError(t, err)
	t.Cleanup(p.Close)
	return p.Password.(*directory)
}

func logIn(t *testing.T, d *directory) (provider.Identity, error) {
	t.Helper()
	return d.CheckPassword(t.Context(), "ann", []byte("right"))
}

func mustLogIn(t *testing.T, d *directory) provider.Identity {
	t.Helper()
	identity, err := logIn(t, d)
	require.NoError(t, err)
	return identity
}

// requireFailure requires an error that has this text, and that will not be shown as a wrong password.
func requireFailure(t *testing.T, err error, wantText string) {
	t.Helper()
	require.ErrorContains(t, err, wantText)
	require.NotErrorIs(t, err, provider.ErrRejected)
}
