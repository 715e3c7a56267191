package durability

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/pki"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/test/internal/flows"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestTokensAndRevocationsSurviveKill(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{})
	user := s.NewUser(t)
	revoked := s.Token(t, user)
	require.Equal(t, http.StatusOK, s.Do(t, flows.DeleteToken(revoked, revoked)).Status)
	kept := s.Token(t, user, "client_id", "lasting")

	s.Gateway().Kill()
	s.Gateway().Start(t)
	s.AwaitReady(t)
	assert.Equal(t, user, s.Self(t, kept).Metadata.Name)
	assert.False(t, s.Accepts(t, revoked))
	assert.Zero(t, s.Gateway().Stop())
	assert.NotContains(t, s.Gateway().Log(), "level=ERROR")
}

func TestEveryReplicaRefusesARevokedTokenAtOnce(t *testing.T) {
	t.Parallel()
	s := h.StartApart(t, h.Setup{})
	address := h.Address(t)
	s.Serve(t, "--only", "token-issuer", "--grpc-listen", address).Start(t).AwaitLog(t, "serving")
	second := issuerv1.NewTokenIssuerServiceClient(s.DialAddress(t, address, pki.Service))
	replicas := []issuerv1.TokenIssuerServiceClient{s.Issuer(t, pki.Service), second}
	user := s.NewUser(t)
	for range 20 {
		token := s.Token(t, user)
		for _, replica := range replicas {
			_, err := replica.ReviewToken(t.Context(), &issuerv1.ReviewTokenRequest{Token: token})
			require.NoError(t, err)
		}
		require.Equal(t, http.StatusOK, s.Do(t, flows.DeleteToken(token, token)).Status)
		for _, replica := range replicas {
			_, err := replica.ReviewToken(t.Context(), &issuerv1.ReviewTokenRequest{Token: token})
			require.True(t, fault.Is(err, fault.TokenInvalid), err)
		}
	}
}

func TestWithoutEtcdNothingIsValidOrInvalid(t *testing.T) {
	t.Parallel()
	s := h.StartApart(t, h.Setup{})
	token := s.Token(t, "admin")
	s.Etcd.Kill()
	h.Await(t, "the gateway to notice", func() bool {
		return s.Do(t, h.Request{Path: "/readyz"}).Status == http.StatusServiceUnavailable
	})
	client := h.Values("token", token, "client_id", "resource-server", "client_secret", "resource-server-secret")
	for _, req := range []h.Request{
		{Path: h.SelfPath, Token: token},
		{Path: "/oauth/introspect", Form: client},
		{Path: "/oauth/revoke", Form: client},
		flows.DeleteToken(token, token),
		h.Challenge("admin", h.Password("admin")),
	} {
		resp := s.Do(t, req)
		assert.Equal(t, http.StatusServiceUnavailable, resp.Status, req.Path)
		assert.Contains(t, resp.Body, resp.RequestID(t), req.Path)
	}
	assert.Equal(t, http.StatusOK, s.Do(t, h.Request{Path: "/healthz"}).Status)

	s.Etcd.Process.Start(t)
	h.Await(t, "recovery", func() bool {
		return s.Do(t, h.Request{Path: h.SelfPath, Token: token}).Status == http.StatusOK
	})
}

func TestNothingIsWrittenBeforeALogin(t *testing.T) {
	t.Parallel()
	s := h.StartApart(t, h.Setup{})
	etcd := s.Etcd.Client(t)
	client := s.HTTP(t)
	revision := func() int64 {
		reply, err := etcd.Get(t.Context(), "/", clientv3.WithCountOnly())
		require.NoError(t, err)
		return reply.Header.GetRevision()
	}
	before := revision()
	for i := range 1000 {
		req := h.Challenge("", "", "client_id", "lasting", "response_type", "code", "state", fmt.Sprint(i))
		req.Client = client
		require.Equal(t, "/login", s.Do(t, req).Location(t).Path)
	}
	assert.Equal(t, before, revision())
}

func TestExpiredTokensLeaveNothingBehind(t *testing.T) {
	t.Parallel()
	s := h.StartApart(t, h.Setup{})
	s.Token(t, "admin", "client_id", "lasting")
	before := len(s.Etcd.Dump(t))
	req := h.Challenge("admin", h.Password("admin"), "client_id", "fleeting")
	req.Client = s.HTTP(t)
	for range 1000 {
		s.TokenFor(t, req)
	}
	// The earliest tokens may have gone already, so the exact number is not known.
	assert.Greater(t, len(s.Etcd.Dump(t)), before)
	h.Await(t, "the keys to go", func() bool { return len(s.Etcd.Dump(t)) == before })
}

func TestANewerStorageFormatStopsStartUp(t *testing.T) {
	t.Parallel()
	s := h.StartApart(t, h.Setup{})
	_, err := s.Etcd.Client(t).Put(t.Context(), "/sekisho/token-issuer/format", "3")
	require.NoError(t, err)
	result := s.Serve(t, "--only", "token-issuer", "--grpc-listen", h.Address(t)).Run(t)
	assert.Equal(t, 1, result.Code)
	assert.Contains(t, result.Stderr, "unknown storage format")
}

func TestOneRequestIDInEveryPart(t *testing.T) {
	t.Parallel()
	s := h.StartApart(t, h.Setup{})
	id := s.Do(t, h.Challenge("admin", h.Password("admin"))).RequestID(t)
	for _, part := range []pki.Role{pki.Authenticator, pki.IdentityMapper, pki.TokenIssuer} {
		assert.Contains(t, s.Processes[part].Log(), "request_id="+id, part)
	}
	for part, process := range s.Processes {
		assert.Zero(t, process.Stop(), part)
	}
}
