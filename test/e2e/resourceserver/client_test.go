package resourceserver

import (
	"context"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/sekisho/sekisho/internal/datadir"
	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/proto/client"
	"github.com/sekisho/sekisho/test/internal/flows"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// protectedService serves HTTP and gRPC behind proto/client, and notes who reached its handlers.
type protectedService struct {
	healthv1.UnimplementedHealthServer
	sekisho      *h.Server
	url, address string
	callers      chan client.Caller
}

func (s *protectedService) note(ctx context.Context) {
	caller, _ := client.CallerFrom(ctx)
	s.callers <- caller
}

func (s *protectedService) ServeHTTP(_ http.ResponseWriter, r *http.Request) { s.note(r.Context()) }

func (s *protectedService) Check(
	ctx context.Context, _ *healthv1.HealthCheckRequest,
) (*healthv1.HealthCheckResponse, error) {
	s.note(ctx)
	return &healthv1.HealthCheckResponse{}, nil
}

func (s *protectedService) Watch(_ *healthv1.HealthCheckRequest, stream healthv1.Health_WatchServer) error {
	s.note(stream.Context())
	return stream.Send(&healthv1.HealthCheckResponse{})
}

func (f fixture) protect(t *testing.T, options ...client.Option) *protectedService {
	t.Helper()
	guard, err := client.Dial(f.GRPC[pki.TokenIssuer], f.folder, options...)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, guard.Close()) })
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	s := &protectedService{sekisho: f.Server, address: listener.Addr().String(), callers: make(chan client.Caller, 3)}
	server := grpc.NewServer(
		grpc.UnaryInterceptor(guard.UnaryServerInterceptor()),
		grpc.StreamInterceptor(guard.StreamServerInterceptor()),
	)
	healthv1.RegisterHealthServer(server, s)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	web := httptest.NewServer(guard.Middleware(s))
	t.Cleanup(web.Close)
	s.url = web.URL
	return s
}

var grpcCodes = map[int]codes.Code{
	http.StatusOK:                 codes.OK,
	http.StatusUnauthorized:       codes.Unauthenticated,
	http.StatusForbidden:          codes.PermissionDenied,
	http.StatusServiceUnavailable: codes.Unavailable,
}

// expect makes a POST, a unary call and a streaming call. Each must end with the wanted status, or with its gRPC
// code. It returns the callers who reached the handlers.
func (s *protectedService) expect(t *testing.T, token, agent string, want int) (callers []client.Caller) {
	t.Helper()
	resp := s.sekisho.Do(t, h.Request{Method: http.MethodPost, Path: s.url, Token: token}.WithHeader("User-Agent", agent))
	assert.Equal(t, want, resp.Status, resp.Body)
	if want == http.StatusUnauthorized {
		assert.Contains(t, resp.Header.Get("WWW-Authenticate"), "Bearer")
	}

	conn, err := grpc.NewClient(s.address, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithUserAgent(agent))
	require.NoError(t, err)
	defer conn.Close()
	ctx := t.Context()
	if token != "" {
		ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "bearer "+token)
	}
	code := grpcCodes[want]
	_, err = healthv1.NewHealthClient(conn).Check(ctx, &healthv1.HealthCheckRequest{})
	assert.Equal(t, code, status.Code(err), err)
	stream, err := healthv1.NewHealthClient(conn).Watch(ctx, &healthv1.HealthCheckRequest{})
	require.NoError(t, err)
	_, err = stream.Recv()
	assert.Equal(t, code, status.Code(err), err)

	for len(s.callers) > 0 {
		callers = append(callers, <-s.callers)
	}
	if want != http.StatusOK {
		assert.Empty(t, callers, "a refused request reached its handler")
	}
	return callers
}

func (f fixture) client(t *testing.T) {
	t.Helper()
	plain := f.protect(t)
	caller := client.Caller{
		Name:     f.user,
		UID:      f.uid,
		Groups:   f.groups,
		Scopes:   []string{"user:full"},
		ClientID: "openshift-challenging-client",
	}
	assert.Equal(t, []client.Caller{caller, caller, caller}, plain.expect(t, f.full, "ancient/1", http.StatusOK))
	plain.expect(t, f.narrow, "", http.StatusForbidden)
	for _, token := range []string{"", f.revoked, f.forBilling, strings.Repeat("x", 70000)} {
		plain.expect(t, token, "", http.StatusUnauthorized)
	}
	token := f.Token(t, f.user)
	plain.expect(t, token, "", http.StatusOK)
	require.Equal(t, http.StatusOK, f.Do(t, flows.DeleteToken(token, token)).Status)
	plain.expect(t, token, "", http.StatusUnauthorized)

	withOptions := f.protect(t,
		client.WithScope("user:info"),
		client.WithAudience("ledger"),
		client.WithUserAgentPolicy(f.GRPC[pki.TokenIssuer]))
	for _, token := range []string{f.full, f.narrow, f.forBilling} {
		withOptions.expect(t, token, "", http.StatusOK)
	}
	withOptions.expect(t, f.full, "reader/1", http.StatusForbidden)
	withOptions.expect(t, f.full, strings.Repeat("x", 70000), http.StatusForbidden)
	withOptions.expect(t, f.revoked, "reader/1", http.StatusUnauthorized)
	for method, want := range map[string]int{"delete": http.StatusForbidden, http.MethodGet: http.StatusOK} {
		read := h.Request{
			Method: method,
			Path:   withOptions.url,
			Token:  f.full,
			Header: map[string]string{"User-Agent": "reader/\xff"},
		}
		assert.Equal(t, want, f.Do(t, read).Status, method)
	}
}

func (f fixture) clientRefusals(t *testing.T) {
	t.Helper()
	target := f.GRPC[pki.TokenIssuer]
	for _, c := range []struct {
		target, folder string
		option         client.Option
		reason         string
	}{
		{folder: f.folder, option: client.Option{}, reason: "token-issuer is empty"},
		{target: target, folder: t.TempDir(), option: client.Option{}, reason: "certs issue service"},
		{target: target, folder: f.Dir.Path("admin"), option: client.Option{}, reason: `the role "admin"`},
		{target: target, folder: f.folder, option: client.WithScope("user:inf"), reason: "not a scope"},
		{target: target, folder: f.folder, option: client.WithAudience(""), reason: "may not be empty"},
		{target: target, folder: f.folder, option: client.WithUserAgentPolicy(""), reason: "user-agent-policy is empty"},
	} {
		_, err := client.Dial(c.target, c.folder, c.option)
		require.ErrorContains(t, err, c.reason)
	}
}

func (f fixture) clientCertificates(t *testing.T) {
	t.Helper()
	// When Sekisho does not accept the service's certificate, its callers get 503 and not 401: their tokens are good.
	good := datadir.BundleIn(f.folder)
	otherServer := h.Prepare(t, h.Setup{})
	f.folder = filepath.Dir(otherServer.Certificate(t, pki.Service).CA)
	own := datadir.BundleIn(f.folder)
	replace := func(to, from string) {
		text, err := os.ReadFile(from)
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(to, text, 0o600))
	}
	replace(own.CA, good.CA)
	service := f.protect(t)
	service.expect(t, f.full, "", http.StatusServiceUnavailable)

	replace(own.Cert(), good.Cert())
	replace(own.Key(), good.Key())
	h.Await(t, "the new files to be taken up", func() bool {
		return f.Do(t, h.Request{Path: service.url, Token: f.full}).Status == http.StatusOK
	})

	// A service that connects only after its files are damaged uses the ones that it read at the start.
	service = f.protect(t)
	require.NoError(t, os.WriteFile(own.Cert(), nil, 0o600))
	service.expect(t, f.full, "", http.StatusOK)
}

func (f fixture) example(t *testing.T) {
	t.Helper()
	web := h.Address(t)
	address := h.Address(t)
	target := f.GRPC[pki.TokenIssuer]
	example := h.Command{
		Path: h.Build(t, "example/protected", "./examples/protected"),
		Args: []string{"--certs", f.folder, "--issuer", target, "--policy", target, "--http", web, "--grpc", address},
	}
	example.Start(t).AwaitPort(t, web)
	service := &protectedService{sekisho: f.Server, url: "http://" + web, address: address}
	assert.Contains(t, f.Do(t, h.Request{Path: service.url, Token: f.full}).Body, "Hello, "+f.user)
	service.expect(t, f.full, "", http.StatusOK)
	service.expect(t, f.revoked, "", http.StatusUnauthorized)
	service.expect(t, f.full, "ancient/1", http.StatusForbidden)
}
