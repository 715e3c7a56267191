package server

import (
	"errors"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/internal/rpc"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	policyv1 "github.com/sekisho/sekisho/proto/sekisho/useragentpolicy/v1"
)

// protoFiles has the file that declares each part's gRPC service.
var protoFiles = map[pki.Role]protoreflect.FileDescriptor{
	pki.Authenticator:   authnv1.File_sekisho_authenticator_v1_authenticator_proto,
	pki.IdentityMapper:  mapperv1.File_sekisho_identitymapper_v1_identity_mapper_proto,
	pki.TokenIssuer:     issuerv1.File_sekisho_tokenissuer_v1_token_issuer_proto,
	pki.UserAgentPolicy: policyv1.File_sekisho_useragentpolicy_v1_user_agent_policy_proto,
}

// grpcTarget returns where the config says that a service is.
func grpcTarget(cfg *config.Config, service pki.Role) string {
	targets := cfg.Sekisho.Services
	return map[pki.Role]string{
		pki.Authenticator:   targets.Authenticator,
		pki.IdentityMapper:  targets.IdentityMapper,
		pki.TokenIssuer:     targets.TokenIssuer,
		pki.UserAgentPolicy: targets.UserAgentPolicy,
	}[service]
}

// dialer connects the parts to each other. It collects its errors in err, so that all are reported together.
type dialer struct {
	server *server
	err    error
}

// connect returns how one part calls another: directly when this process runs the other, else over the network.
func (d *dialer) connect(from, to pki.Role) grpc.ClientConnInterface {
	s := d.server
	if s.runs(to) {
		return s.rpc.Local(from)
	}
	conn, err := rpc.Dial(grpcTarget(s.startConfig, to), to, protoFiles[to].Services().Get(0), &s.identity)
	if err != nil {
		d.err = errors.Join(d.err, err)
		return nil
	}
	s.onClose(func() { _ = conn.Close() }) // It fails only when closed twice.
	if need := needOf(from, to); need != notNeeded {
		s.ready.dependOn(to, conn, need)
	}
	return conn
}

// needOf says how far one part's readiness depends on another.
func needOf(from, to pki.Role) need {
	switch {
	case from == pki.Gateway && (to == pki.TokenIssuer || to == pki.IdentityMapper):
		return neededAlways
	case from == pki.Gateway:
		// Without authenticator or user-agent-policy, a gateway still validates and revokes, so it stays in service.
		return neededAtStart
	case from == pki.TokenIssuer && to == pki.IdentityMapper:
		// Every validation of a user's token calls it.
		return neededAlways
	}
	// The other calls, about an administrator's token and on a refresh, are too few to make a part unready.
	return notNeeded
}
