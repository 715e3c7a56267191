// Package oauthtest has fake servers for GitHub, GitLab, Google and a generic OpenID provider, written from their API
// documentation. They listen on loopback, whichever host they answer for.
package oauthtest

import (
	"context"
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
)

// These are the credentials that every fake server accepts.
const (
	ClientID     = "sekisho"
	ClientSecret = "client-secret+/="
	Username     = "ann"
	Password     = "ann's-password"
	AccessToken  = "upstream-access-token"
	// Keys is the config keys for ClientID and ClientSecret, in YAML's flow style.
	Keys = `clientID: ` + ClientID + `, clientSecret: "` + ClientSecret + `"`
)

// Server is a fake provider.
type Server struct {
	URL string
	// Host is the HOST:PORT that the server listens on.
	Host string
	// CAFile is the path of the CA certificate that a client must trust.
	CAFile string

	clientTLS *tls.Config
	mux       *http.ServeMux

	mu sync.Mutex
	// overrides and lastRequests are keyed by path.
	overrides    map[string]http.HandlerFunc
	lastRequests map[string]*http.Request
	// codes maps each unused authorization code to the parameters of the request that it was issued for.
	codes      map[string]url.Values
	signingKey jose.JSONWebKey
	claims     claims
	refresh    refreshState
}

// start runs a server with no routes until the test ends. Its certificate is for these hosts and for 127.0.0.1.
func start(tb testing.TB, hosts ...string) *Server {
	tb.Helper()
	ca, err := pki.NewCA("stand-in")
	require.NoError(tb, err)
	leaf, err := ca.Issue(pki.Spec{CommonName: "stand-in", Hosts: append(hosts, "127.0.0.1")})
	require.NoError(tb, err)
	s := &Server{
		CAFile:       filepath.Join(tb.TempDir(), "ca.crt"),
		clientTLS:    &tls.Config{RootCAs: pki.Pool(ca.Certificate)},
		mux:          http.NewServeMux(),
		overrides:    map[string]http.HandlerFunc{},
		lastRequests: map[string]*http.Request{},
		codes:        map[string]url.Values{},
	}
	require.NoError(tb, os.WriteFile(s.CAFile, pki.EncodeCertificates(ca.Certificate), 0o600))

	server := httptest.NewUnstartedServer(http.HandlerFunc(s.serve))
	server.TLS = &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{leaf.Certificate.Raw}, PrivateKey: leaf.Key}},
	}
	server.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	server.StartTLS()
	tb.Cleanup(server.Close)
	s.URL = server.URL
	s.Host = server.Listener.Addr().String()
	return s
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, 1<<20)
	_ = r.ParseForm() // A bad form fails the handler's own checks.

	s.mu.Lock()
	s.lastRequests[r.URL.Path] = r.Clone(context.WithoutCancel(r.Context()))
	override := s.overrides[r.URL.Path]
	s.mu.Unlock()

	if override != nil {
		override(w, r)
		return
	}
	s.mux.ServeHTTP(w, r)
}

// On replaces the handler of a path. A nil handler restores the original one.
func (s *Server) On(path string, handler http.HandlerFunc) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.overrides[path] = handler
}

// Last returns the latest request for a path, or nil if there has been none.
func (s *Server) Last(path string) *http.Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lastRequests[path]
}

// Reply returns a handler that responds with fixed JSON.
func Reply(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, status, body)
	}
}

func writeJSON(w http.ResponseWriter, status int, body string) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = io.WriteString(w, body)
}

// Client returns an HTTP client that connects to this server, whichever host a URL names.
func (s *Server) Client() *http.Client {
	return &http.Client{
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport: &http.Transport{
			TLSClientConfig:   s.clientTLS.Clone(),
			DisableKeepAlives: true,
			DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
				return new(net.Dialer).DialContext(ctx, network, s.Host)
			},
		},
	}
}

// Env returns the environment variables that make another process trust this server, and connect to it for every
// https host.
func (s *Server) Env(tb testing.TB) []string {
	tb.Helper()
	proxy := httptest.NewServer(http.HandlerFunc(s.tunnel))
	tb.Cleanup(proxy.Close)
	return []string{
		"HTTPS_PROXY=" + proxy.URL,
		"https_proxy=" + proxy.URL,
		"NO_PROXY=",
		"no_proxy=",
		"SSL_CERT_FILE=" + s.CAFile,
	}
}

// tunnel answers a CONNECT request with a tunnel to this server, whichever host it asks for.
func (s *Server) tunnel(w http.ResponseWriter, _ *http.Request) {
	client, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	defer client.Close()
	server, err := net.Dial("tcp", s.Host)
	if err != nil {
		return
	}
	_, _ = io.WriteString(client, "HTTP/1.1 200 OK\r\n\r\n")
	go func() {
		defer server.Close()
		_, _ = io.Copy(server, client)
	}()
	_, _ = io.Copy(client, server)
}
