// Package upstreamtest sets up a provider and its server for a unit test.
package upstreamtest

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// Server is an HTTPS server that asks for a client certificate, but does not require one.
type Server struct {
	*httptest.Server
	// CA is the "ca" config key that makes a provider trust the server, in YAML's flow style.
	CA string
	// Client is the "certFile" and "keyFile" config keys for a client certificate that the server trusts.
	Client string
}

// Serve runs a server until the test ends.
func Serve(tb testing.TB, handler http.HandlerFunc) Server {
	tb.Helper()
	ca, err := pki.NewCA("test")
	require.NoError(tb, err)
	// One certificate does for both the server and the client.
	pair, err := ca.Issue(pki.Spec{CommonName: "peer", Hosts: []string{"127.0.0.1"}, Client: true})
	require.NoError(tb, err)
	stem := filepath.Join(tb.TempDir(), "peer")
	require.NoError(tb, pair.Save(stem))
	require.NoError(tb, os.WriteFile(stem+".ca", pki.EncodeCertificates(ca.Certificate), 0o600))

	server := httptest.NewUnstartedServer(handler)
	server.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	server.TLS = &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{pair.Certificate.Raw}, PrivateKey: pair.Key}},
		ClientAuth:   tls.VerifyClientCertIfGiven,
		ClientCAs:    pki.Pool(ca.Certificate),
	}
	server.StartTLS()
	tb.Cleanup(server.Close)
	return Server{
		Server: server,
		CA:     fmt.Sprintf("ca: %q", stem+".ca"),
		Client: fmt.Sprintf("certFile: %q, keyFile: %q", stem+".crt", stem+".key"),
	}
}

// Parse fills settings from a config whose one provider has these keys, which are in YAML's flow style.
func Parse(settings provider.Settings, keys string) (*config.Config, error) {
	entry := "{name: p, login: true, provider: {kind: K, " + keys + "}}"
	text := "oauthConfig: {masterPublicURL: 'https://login.example', identityProviders: [" + entry + "]}"
	kinds := config.ProviderKinds{"K": func() config.ProviderSettings { return settings }}
	return config.Parse("config.yaml", []byte(text), kinds)
}

// Open returns the provider that these keys describe, and closes it when the test ends.
func Open(tb testing.TB, settings provider.Settings, keys string) provider.Provider {
	tb.Helper()
	_, err := Parse(settings, keys)
	require.NoError(tb, err)
	p, err := settings.Open(provider.Env{Log: slog.New(slog.DiscardHandler)})
	require.NoError(tb, err)
	tb.Cleanup(p.Close)
	return p
}

// Watch returns a context that records the steps of a login. take returns the steps that have been recorded since
// it was last called, one on each line.
func Watch(tb testing.TB) (ctx context.Context, take func() string) {
	tb.Helper()
	// The steps go through a channel because connections are made on goroutines of their own.
	steps := make(chan string, 100)
	ctx = provider.WithSteps(tb.Context(), func(step, outcome string) {
		steps <- step + ": " + outcome + "\n"
	})
	take = func() string {
		var text strings.Builder
		for len(steps) > 0 {
			text.WriteString(<-steps)
		}
		return text.String()
	}
	return ctx, take
}
