package flows

import (
	"crypto/tls"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/pki"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	policyv1 "github.com/sekisho/sekisho/proto/sekisho/useragentpolicy/v1"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// Services are the four services.
var Services = map[pki.Role]protoreflect.ServiceDescriptor{
	pki.Authenticator:   authnv1.File_sekisho_authenticator_v1_authenticator_proto.Services().Get(0),
	pki.IdentityMapper:  mapperv1.File_sekisho_identitymapper_v1_identity_mapper_proto.Services().Get(0),
	pki.TokenIssuer:     issuerv1.File_sekisho_tokenissuer_v1_token_issuer_proto.Services().Get(0),
	pki.UserAgentPolicy: policyv1.File_sekisho_useragentpolicy_v1_user_agent_policy_proto.Services().Get(0),
}

func reviewOverGRPC(t *testing.T, s *h.Server) {
	issuer := s.Issuer(t, pki.Service)
	ctx := t.Context()
	user := s.NewUser(t)
	review, err := issuer.ReviewToken(ctx, &issuerv1.ReviewTokenRequest{Token: s.Token(t, user)})
	require.NoError(t, err)
	assert.Equal(t, user, review.GetToken().GetPrincipal().GetName())
	assert.Equal(t, "htpasswd:"+user, review.GetToken().GetIdentity())
	assert.False(t, review.GetAdministrator())

	narrow := s.Token(t, user, "scope", "user:info")
	_, err = issuer.ReviewToken(ctx, &issuerv1.ReviewTokenRequest{Token: narrow, Scopes: []string{"user:info"}})
	require.NoError(t, err)
	reasons := map[string]fault.Reason{
		narrow:     fault.ScopeInsufficient,
		"nonsense": fault.TokenInvalid,
		"":         fault.InvalidArgument,
	}
	for token, want := range reasons {
		_, err = issuer.ReviewToken(ctx, &issuerv1.ReviewTokenRequest{Token: token})
		assert.Equal(t, want, commonv1.ReasonOf(err))
	}
	_, err = issuer.ReviewToken(ctx, &issuerv1.ReviewTokenRequest{Token: strings.Repeat("x", 1<<20)})
	assert.Equal(t, codes.ResourceExhausted, status.Code(err))

	policy := policyv1.NewUserAgentPolicyServiceClient(s.Dial(t, pki.UserAgentPolicy, pki.Service))
	decision, err := policy.CheckUserAgent(ctx, &policyv1.CheckUserAgentRequest{UserAgent: "reader/2", Verb: "PUT"})
	require.NoError(t, err)
	assert.Equal(t, "deniedClients[1]", decision.GetRule())
}

func healthAndReflection(t *testing.T, s *h.Server) {
	for part, service := range Services {
		conn := s.Dial(t, part, pki.Service)
		check := &grpc_health_v1.HealthCheckRequest{Service: string(service.FullName())}
		health, err := grpc_health_v1.NewHealthClient(conn).Check(t.Context(), check)
		require.NoError(t, err)
		assert.Equal(t, grpc_health_v1.HealthCheckResponse_SERVING, health.GetStatus())

		stream, err := grpc_reflection_v1.NewServerReflectionClient(conn).ServerReflectionInfo(t.Context())
		require.NoError(t, err)
		require.NoError(t, stream.Send(&grpc_reflection_v1.ServerReflectionRequest{
			MessageRequest: &grpc_reflection_v1.ServerReflectionRequest_ListServices{},
		}))
		listed, err := stream.Recv()
		require.NoError(t, err)
		assert.Contains(t, listed.String(), string(service.FullName()))
	}

	// The handshake fails with no certificate, and with one from etcd's CA.
	roots := h.TLS(t, s.Certificate(t, pki.Service)).RootCAs
	forEtcd := h.TLS(t, s.Dir.EtcdClient(pki.TokenIssuer)).Certificates
	for _, certificates := range [][]tls.Certificate{nil, forEtcd} {
		transport := credentials.NewTLS(&tls.Config{RootCAs: roots, Certificates: certificates})
		conn, err := grpc.NewClient(s.GRPC[pki.TokenIssuer], grpc.WithTransportCredentials(transport))
		require.NoError(t, err)
		_, err = grpc_health_v1.NewHealthClient(conn).Check(t.Context(), &grpc_health_v1.HealthCheckRequest{})
		assert.Equal(t, codes.Unavailable, status.Code(err))
		require.NoError(t, conn.Close())
	}
}
