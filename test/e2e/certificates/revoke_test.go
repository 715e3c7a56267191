package certificates

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	grpchealth "google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/sekisho/sekisho/internal/datadir"
	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/proto/client"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestALostAdminCertificateIsRefusedEverywhere(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]h.StartFunc{"one process": h.Start, "five processes": h.StartApart} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := fixture{start(t, h.Setup{})}
			admin := f.Dir.Role(pki.Admin)
			earlier := copyOf(t, admin)
			f.certs(t, "renew", "--all").Output(t)
			lost := copyOf(t, admin)
			require.NotEqual(t, serialOf(t, earlier), serialOf(t, lost))
			colleague := f.issue(t, "client", "on-call", "--role", "admin")
			token := f.Token(t, "admin")

			requests := []h.Request{
				{Path: "/v1/users"},
				{Path: "/apis/user.openshift.io/v1/users"},
				{Path: "/apis/authentication.k8s.io/v1/tokenreviews", Body: h.TokenReviewBody(token)},
			}
			open := f.HTTP(t, lost)
			for _, request := range requests {
				request.Client = open
				require.Less(t, f.Do(t, request).Status, 300, request.Path)
			}
			resuming := f.HTTP(t, lost)
			transport, _ := resuming.Transport.(*http.Transport)
			transport.DisableKeepAlives = true
			transport.TLSClientConfig.ClientSessionCache = tls.NewLRUClientSessionCache(1)
			require.Equal(t, http.StatusOK, f.Do(t, h.Request{Path: "/v1/users", Client: resuming}).Status)
			var conns []*grpc.ClientConn
			for part := range f.GRPC {
				conn := f.dial(t, part, h.TLS(t, lost))
				require.Equal(t, codes.OK, health(t, conn))
				conns = append(conns, conn)
			}

			output := f.revoke(t, folderOf(admin))
			assert.Contains(t, output, "serial number "+serialOf(t, lost))
			assert.Contains(t, output, "serial number "+serialOf(t, earlier))
			assert.Contains(t, output, "Replaced "+admin.Cert())
			assert.Contains(t, output, "release 1 ignores")

			for _, request := range requests {
				for _, request.Client = range []*http.Client{open, f.HTTP(t, earlier)} {
					refusal := f.Do(t, request)
					assert.Equal(t, http.StatusUnauthorized, refusal.Status, request.Path)
					assert.Contains(t, refusal.Body, "was revoked", request.Path)
				}
			}
			resumed, err := resuming.Get(f.URL + "/v1/users")
			require.NoError(t, err)
			require.NoError(t, resumed.Body.Close())
			assert.True(t, resumed.TLS.DidResume)
			assert.Equal(t, http.StatusUnauthorized, resumed.StatusCode)
			for _, conn := range conns {
				assert.Equal(t, codes.Unavailable, health(t, conn))
			}
			for part := range f.GRPC {
				assert.Equal(t, codes.Unavailable, health(t, f.dial(t, part, h.TLS(t, earlier))), part)
				assert.Equal(t, codes.OK, health(t, f.dial(t, part, h.TLS(t, admin))), part)
			}
			assert.Equal(t, http.StatusOK, f.status(t, colleague))
			h.CLI(t, "users", "list", "--data-dir", string(f.Dir), "--server", f.URL).Output(t)

			for _, bundle := range []datadir.Bundle{lost, earlier} {
				assert.True(t, slices.ContainsFunc(f.AuditLines(t), func(line h.AuditLine) bool {
					detail, _ := line["detail"].(string)
					return line["event"] == "caller.refused" && line["reason"] == "CERTIFICATE_REVOKED" &&
						line["source"] == "127.0.0.1" && strings.Contains(detail, serialOf(t, bundle))
				}))
			}
			list := f.certs(t, "list").Output(t)
			assert.Regexp(t, serialOf(t, lost)+` +20\d\d-`, list)
			assert.Regexp(t, serialOf(t, admin)+` +no\n`, list)
		})
	}
}

func TestRevokingWithoutTheFile(t *testing.T) {
	t.Parallel()
	f := fixture{h.Start(t, h.Setup{})}
	// The harness signs with the CA and records nothing, as release 1 did. The name is "test".
	unrecorded := f.Certificate(t, pki.Admin)
	namesake := f.Certificate(t, pki.Service)
	onCall := f.issue(t, "client", "on-call", "--role", "admin")
	beforeRenewal := copyOf(t, onCall)
	f.certs(t, "renew", folderOf(onCall)).Output(t)
	require.Equal(t, http.StatusOK, f.status(t, unrecorded))

	f.revoke(t, "--name", "test", "--role", "admin")
	assert.Equal(t, http.StatusUnauthorized, f.status(t, unrecorded))
	assert.Equal(t, http.StatusForbidden, f.status(t, namesake), "it is still known as a service")
	replacement := f.issue(t, "client", "test", "--role", "admin")
	f.certs(t, "renew", folderOf(replacement)).Output(t)
	assert.Equal(t, http.StatusOK, f.status(t, replacement))
	f.certs(t, "renew", folderOf(unrecorded)).Fails(t, 1, "cannot be renewed")

	f.revoke(t, "--serial", strings.ToLower(serialOf(t, onCall)))
	assert.Equal(t, http.StatusUnauthorized, f.status(t, onCall))
	assert.Equal(t, http.StatusUnauthorized, f.status(t, beforeRenewal))
	assert.Contains(t, f.certs(t, "revoke", folderOf(onCall)).Output(t), "revoked already")

	lost := copyOf(t, f.Dir.Role(pki.Admin))
	require.NoError(t, os.RemoveAll(folderOf(f.Dir.Role(pki.Admin))))
	require.NoError(t, os.RemoveAll(f.Dir.Path("authority", "issued")))
	assert.Contains(t, f.revoke(t, "--role", "admin"), "Replaced "+f.Dir.Role(pki.Admin).Cert())
	assert.Equal(t, http.StatusUnauthorized, f.status(t, lost))
	assert.Equal(t, http.StatusOK, f.status(t, f.Dir.Role(pki.Admin)))
	assert.Contains(t, f.certs(t, "list").Output(t), `every certificate with the role "admin"`)
}

func TestPartsGoOnWithTheirReplacementsEvenIfTheConfigIsBroken(t *testing.T) {
	t.Parallel()
	f := fixture{h.StartApart(t, h.Setup{})}
	token := f.Token(t, "admin")
	f.awaitLog(t, "the config was not reloaded", func() { f.WriteFile(t, "config.yaml", "oauthConfig: [") })
	var folders []string
	var lost []datadir.Bundle
	for _, part := range pki.Parts() {
		folders = append(folders, f.Dir.Path(string(part)))
		lost = append(lost, copyOf(t, f.Dir.Role(part)))
	}

	f.revoke(t, folders...)
	for _, bundle := range lost {
		assert.Equal(t, codes.Unavailable, health(t, f.dial(t, pki.TokenIssuer, h.TLS(t, bundle))))
	}
	h.Await(t, "the token to work", func() bool {
		answer := f.Do(t, h.Request{Path: h.SelfPath, Token: token}).Status
		require.Contains(t, []int{http.StatusOK, http.StatusServiceUnavailable}, answer)
		return answer == http.StatusOK
	})
	h.Await(t, "a login", func() bool {
		return f.Do(t, h.Challenge("admin", h.Password("admin"))).Status == http.StatusFound
	})
}

// fakeIssuer has token-issuer's certificate, says that it is up, and counts the tokens that it is shown.
type fakeIssuer struct {
	issuerv1.UnimplementedTokenIssuerServiceServer
	reviews atomic.Int32
}

func (i *fakeIssuer) ReviewToken(context.Context, *issuerv1.ReviewTokenRequest) (*issuerv1.ReviewTokenResponse, error) {
	i.reviews.Add(1)
	return &issuerv1.ReviewTokenResponse{}, nil
}

func startFakeIssuer(t *testing.T, address string, bundle datadir.Bundle) *fakeIssuer {
	t.Helper()
	listener, err := net.Listen("tcp", address)
	require.NoError(t, err)
	server := grpc.NewServer(grpc.Creds(credentials.NewTLS(h.TLS(t, bundle))))
	issuer := &fakeIssuer{}
	issuerv1.RegisterTokenIssuerServiceServer(server, issuer)
	states := grpchealth.NewServer()
	states.SetServingStatus(issuerv1.TokenIssuerService_ServiceDesc.ServiceName, grpc_health_v1.HealthCheckResponse_SERVING)
	grpc_health_v1.RegisterHealthServer(server, states)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return issuer
}

func TestAServerWithARevokedCertificateIsNotCalled(t *testing.T) {
	t.Parallel()
	f := fixture{h.StartApart(t, h.Setup{})}
	billing := f.issue(t, "service", "billing")
	lost := copyOf(t, f.Dir.Role(pki.TokenIssuer))
	f.Processes[pki.TokenIssuer].Kill()
	delete(f.Processes, pki.TokenIssuer)
	h.Await(t, "the gateway to miss token-issuer", func() bool {
		return h.Responds(f.HTTP(t), f.URL+"/readyz", http.StatusServiceUnavailable)
	})
	fake := startFakeIssuer(t, f.GRPC[pki.TokenIssuer], lost)
	f.AwaitReady(t)
	askAsBilling := func() int {
		service, err := client.Dial(f.GRPC[pki.TokenIssuer], folderOf(billing))
		require.NoError(t, err)
		defer service.Close()
		request := httptest.NewRequest(http.MethodGet, "/", nil)
		request.Header.Set("Authorization", "Bearer secret")
		response := httptest.NewRecorder()
		service.Middleware(http.NotFoundHandler()).ServeHTTP(response, request)
		return response.Code
	}
	require.Equal(t, http.StatusNotFound, askAsBilling())

	f.revoke(t, lost.Cert())
	// The first time is for the connection that was open, and the second for the next attempt.
	f.Gateway().Await(t, "two refusals", func() bool { return strings.Count(f.Gateway().Log(), serialOf(t, lost)) >= 2 })
	f.Gateway().Await(t, "/readyz to fail", func() bool {
		return h.Responds(f.HTTP(t), f.URL+"/readyz", http.StatusServiceUnavailable)
	})

	f.certs(t, "renew", folderOf(billing)).Output(t)
	assert.Equal(t, http.StatusServiceUnavailable, askAsBilling())
	assert.Equal(t, http.StatusServiceUnavailable, f.Do(t, h.Request{Path: h.SelfPath, Token: "secret"}).Status)
	assert.EqualValues(t, 1, fake.reviews.Load())
}

func TestARevokedProxyLogsNobodyIn(t *testing.T) {
	t.Parallel()
	f := fixture{h.Start(t, h.Setup{Config: `
oauthConfig:
  identityProviders:
  - name: proxy
    provider: {kind: RequestHeaderIdentityProvider, headers: [X-User], clientCA: ../authenticator/proxy-ca.crt}
`})}
	login := h.Challenge("", "").WithHeader("X-User", "ann")
	login.Client = f.HTTP(t, f.issue(t, "proxy", "apache"))
	f.TokenFor(t, login)

	f.revoke(t, "--name", "apache")
	refusal := f.Do(t, login)
	assert.NotContains(t, refusal.Header.Get("Location"), "access_token")
	f.Gateway().AwaitLog(t, "was revoked")
	login.Client = f.HTTP(t, f.issue(t, "proxy", "apache"))
	f.TokenFor(t, login)
}

func TestEtcdRefusesARevokedClient(t *testing.T) {
	t.Parallel()
	f := fixture{h.Prepare(t, h.Setup{})}
	etcd := h.NewEtcd(t).Start(t, f.Dir, "--client-crl-file", f.Dir.EtcdCRL())
	answers := func(bundle datadir.Bundle) bool {
		transport := &http.Transport{TLSClientConfig: h.TLS(t, bundle), DisableKeepAlives: true}
		return h.Responds(&http.Client{Transport: transport}, etcd.URL+"/version", http.StatusOK)
	}
	own := f.Dir.EtcdClient(pki.IdentityMapper)
	earlier := copyOf(t, own)
	f.certs(t, "renew", "--all").Output(t)
	lost := copyOf(t, own)
	h.Await(t, "etcd", func() bool { return answers(lost) })

	assert.Contains(t, f.revoke(t, folderOf(own)), "--client-crl-file")
	assert.False(t, answers(lost))
	assert.False(t, answers(earlier))
	assert.True(t, answers(own))

	// Revoking a part by its role covers its certificate for etcd, which names none.
	issuer := copyOf(t, f.Dir.EtcdClient(pki.TokenIssuer))
	assert.True(t, answers(issuer))
	f.revoke(t, "--role", "token-issuer")
	assert.False(t, answers(issuer))
	assert.True(t, answers(f.Dir.EtcdClient(pki.TokenIssuer)))
}

func TestBadInputChangesNothing(t *testing.T) {
	t.Parallel()
	f := fixture{h.Prepare(t, h.Setup{})}
	admin := f.Dir.Role(pki.Admin)
	ownCA := f.issue(t, "ca", "ours")
	foreign := f.issue(t, "proxy", "p", "--signer", folderOf(ownCA))
	two := filepath.Join(t.TempDir(), "two.crt")
	writeFile(t, two, h.ReadFile(t, admin.Cert())+h.ReadFile(t, f.Dir.Role(pki.Gateway).Cert()))
	before := snapshot(t, string(f.Dir))

	for _, c := range []struct {
		args  []string
		code  int
		cause string
	}{
		{args: nil, code: 2, cause: "say what to revoke"},
		{args: []string{"--role", "root"}, code: 2, cause: "is not one of"},
		{args: []string{"--name", "", "--role", "admin"}, code: 2, cause: "may not be empty"},
		{args: []string{"--name", "a", "--name", "b"}, code: 2, cause: "only once"},
		{args: []string{"--serial", "billing"}, code: 2, cause: "hexadecimal"},
		{args: []string{"--serial", "0A:1B"}, code: 1, cause: "no certificate on record"},
		{args: []string{"--name", "admin"}, code: 1, cause: "give --role admin"},
		{args: []string{admin.Cert(), "billing"}, code: 1, cause: "use --name"},
		{args: []string{string(f.Dir)}, code: 1, cause: "use --name"},
		{args: []string{admin.Key()}, code: 1, cause: "give a certificate"},
		{args: []string{admin.CA}, code: 1, cause: "is a CA"},
		{args: []string{two}, code: 1, cause: "holds 2 certificates"},
		{args: []string{f.Dir.Serving().Cert()}, code: 1, cause: "replace the serving CA"},
		{args: []string{foreign.Cert()}, code: 1, cause: "none of these CAs"},
		{args: []string{"--role", "admin", "--data-dir", t.TempDir()}, code: 1, cause: "--data-dir right"},
	} {
		f.certs(t, "revoke").With(c.args...).Fails(t, c.code, c.cause)
	}
	assert.Equal(t, before, snapshot(t, string(f.Dir)))

	assert.Contains(t, f.certs(t, "revoke", "--name", "biling").Run(t).Stderr, "check the spelling")
	assert.Contains(t, f.revoke(t, foreign.Cert(), "--signer", folderOf(ownCA)), serialOf(t, foreign))
	serial := serialOf(t, admin)
	der := filepath.Join(t.TempDir(), "admin.cer")
	writeFile(t, der, string(h.TLS(t, admin).Certificates[0].Leaf.Raw))
	assert.Contains(t, f.revoke(t, der), serial)
}
