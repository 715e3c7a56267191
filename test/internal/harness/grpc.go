package harness

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/sekisho/sekisho/internal/datadir"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/pki"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// Certificate issues a client certificate that names the role. The role need not be one that exists.
func (s *Server) Certificate(tb testing.TB, role pki.Role) datadir.Bundle {
	tb.Helper()
	ca, err := pki.LoadPair(s.Dir.Authority(datadir.ServicesCA))
	require.NoError(tb, err)
	pair, err := ca.Issue(pki.Spec{CommonName: "test", Role: role, Client: true})
	require.NoError(tb, err)
	bundle := datadir.BundleIn(tb.TempDir())
	require.NoError(tb, pair.Save(bundle.Stem))
	require.NoError(tb, os.WriteFile(bundle.CA, pki.EncodeCertificates(ca.Certificate), 0o600))
	return bundle
}

// Dial connects to a service with a certificate that names the role.
func (s *Server) Dial(tb testing.TB, service, as pki.Role) *grpc.ClientConn {
	tb.Helper()
	return s.DialAddress(tb, s.GRPC[service], as)
}

// DialAddress is Dial for one replica.
func (s *Server) DialAddress(tb testing.TB, address string, as pki.Role) *grpc.ClientConn {
	tb.Helper()
	settings := TLS(tb, s.Certificate(tb, as))
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(credentials.NewTLS(settings)))
	require.NoError(tb, err)
	tb.Cleanup(func() { _ = conn.Close() })
	return conn
}

// Issuer is token-issuer, called with a certificate that names the role.
func (s *Server) Issuer(tb testing.TB, as pki.Role) issuerv1.TokenIssuerServiceClient {
	tb.Helper()
	return issuerv1.NewTokenIssuerServiceClient(s.Dial(tb, pki.TokenIssuer, as))
}

// Mapper is identity-mapper, called with the admin certificate.
func (s *Server) Mapper(tb testing.TB) mapperv1.IdentityMapperServiceClient {
	tb.Helper()
	return mapperv1.NewIdentityMapperServiceClient(s.Dial(tb, pki.IdentityMapper, pki.Admin))
}

// CreateGroup has an administrator make a group of these users.
func (s *Server) CreateGroup(tb testing.TB, name string, users ...string) {
	tb.Helper()
	group := &mapperv1.Group{Metadata: &commonv1.ObjectMeta{Name: name}, Users: users}
	_, err := s.Mapper(tb).CreateGroup(tb.Context(), &mapperv1.CreateGroupRequest{Group: group})
	require.NoError(tb, err)
}

// DisableUser has an administrator disable a user.
func (s *Server) DisableUser(tb testing.TB, name string) {
	tb.Helper()
	_, err := s.Mapper(tb).DisableUser(tb.Context(), &mapperv1.DisableUserRequest{Name: name})
	require.NoError(tb, err)
}

// IssuerIsReady reports whether token-issuer can reach identity-mapper. It asks for a token for a user who does
// not exist: that refusal needs an answer from identity-mapper, and stores nothing.
func (s *Server) IssuerIsReady(tb testing.TB) bool {
	tb.Helper()
	_, err := s.Issuer(tb, pki.Gateway).Authorize(tb.Context(), &issuerv1.AuthorizeRequest{
		Request: &issuerv1.AuthorizationRequest{ClientId: "openshift-challenging-client", ResponseType: "token"},
		Login:   &commonv1.Login{User: "nobody", UserUid: "none", UserEpoch: "none"},
	})
	return fault.Is(err, fault.LoginEnded)
}
