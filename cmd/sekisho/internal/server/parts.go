package server

import (
	"errors"
	"log/slog"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/sekisho/sekisho/gateway"
	"github.com/sekisho/sekisho/internal/audit"
	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/internal/rpc"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	policyv1 "github.com/sekisho/sekisho/proto/sekisho/useragentpolicy/v1"
	"github.com/sekisho/sekisho/services/authenticator"
	"github.com/sekisho/sekisho/services/tokenissuer"
	"github.com/sekisho/sekisho/services/useragentpolicy"
)

// parts are those that the server needs again after wiring. One that runs elsewhere is nil.
type parts struct {
	gateway *gateway.Gateway
	issuer  *tokenissuer.Service
}

var services = map[pki.Role]protoreflect.FileDescriptor{
	pki.Authenticator:   authnv1.File_sekisho_authenticator_v1_authenticator_proto,
	pki.IdentityMapper:  mapperv1.File_sekisho_identitymapper_v1_identity_mapper_proto,
	pki.TokenIssuer:     issuerv1.File_sekisho_tokenissuer_v1_token_issuer_proto,
	pki.UserAgentPolicy: policyv1.File_sekisho_useragentpolicy_v1_user_agent_policy_proto,
}

func targets(cfg *config.Config) map[pki.Role]string {
	at := cfg.Sekisho.Services
	return map[pki.Role]string{
		pki.Authenticator: at.Authenticator, pki.IdentityMapper: at.IdentityMapper,
		pki.TokenIssuer: at.TokenIssuer, pki.UserAgentPolicy: at.UserAgentPolicy,
	}
}

// wire makes the parts that this process runs. identity-mapper reads no config, and waits for its records.
func (s *server) wire() error {
	own := s.dir.Role(pki.TokenIssuer)
	if s.Only != "" {
		own = s.dir.Role(s.Only)
	}
	// Connections start at their first call, by which time the identity has been read.
	s.onConfig(func(cfg *config.Config) (func(), error) { return s.identity.Prepare(cfg.Files, own) })
	var failures []error
	connect := func(from, to pki.Role) grpc.ClientConnInterface {
		conn, err := s.connect(from, to)
		failures = append(failures, err)
		return conn
	}

	s.rpc.Log, s.rpc.Audit, s.rpc.Identity = s.log, audit.New(s.Stdout, s.log), &s.identity
	if s.Only != pki.Gateway && s.Only != pki.Authenticator {
		// In token-issuer's own process the call is local, and any role that may review will do.
		s.rpc.Reviewer = issuerv1.NewTokenIssuerServiceClient(connect(pki.IdentityMapper, pki.TokenIssuer))
	}
	if s.runs(pki.Authenticator) {
		service := authenticator.New(s.log)
		authnv1.RegisterAuthenticatorServiceServer(&s.rpc, service)
		s.onConfig(service.Prepare)
	}
	if s.runs(pki.UserAgentPolicy) {
		service := &useragentpolicy.Service{}
		policyv1.RegisterUserAgentPolicyServiceServer(&s.rpc, service)
		s.onConfig(service.Prepare)
	}
	if s.runs(pki.TokenIssuer) {
		s.issuer = tokenissuer.New(tokenissuer.Deps{
			Mapper:        mapperv1.NewIdentityMapperServiceClient(connect(pki.TokenIssuer, pki.IdentityMapper)),
			Authenticator: authnv1.NewAuthenticatorServiceClient(connect(pki.TokenIssuer, pki.Authenticator)),
			Log:           s.log,
			Now:           time.Now,
		})
		issuerv1.RegisterTokenIssuerServiceServer(&s.rpc, s.issuer)
		s.onConfig(s.issuer.Prepare)
		s.onConfig(func(cfg *config.Config) (func(), error) { return s.issuer.PrepareKeys(cfg.Files, s.dir.MasterKey()) })
	}
	if s.runs(pki.Gateway) {
		s.gateway = gateway.New(gateway.Backend{
			Authenticator: authnv1.NewAuthenticatorServiceClient(connect(pki.Gateway, pki.Authenticator)),
			Mapper:        mapperv1.NewIdentityMapperServiceClient(connect(pki.Gateway, pki.IdentityMapper)),
			Issuer:        issuerv1.NewTokenIssuerServiceClient(connect(pki.Gateway, pki.TokenIssuer)),
			Policy:        policyv1.NewUserAgentPolicyServiceClient(connect(pki.Gateway, pki.UserAgentPolicy)),
			Identity:      &s.identity,
			Log:           s.log,
			Audit:         s.rpc.Audit,
		})
		s.onConfig(s.gateway.Prepare)
		if !s.InsecureHTTP {
			s.onConfig(func(cfg *config.Config) (func(), error) { return s.gateway.PrepareTLS(cfg, s.dir.Serving()) })
		}
	}
	s.wireEtcdIdentity()
	return errors.Join(failures...)
}

func (s *server) onConfig(prepare func(*config.Config) (func(), error)) {
	s.preparers = append(s.preparers, prepare)
}

// connect returns how one part calls another: directly when this process runs the other, else over the network.
func (s *server) connect(from, to pki.Role) (grpc.ClientConnInterface, error) {
	if s.runs(to) {
		return s.rpc.Local(from), nil
	}
	conn, err := rpc.Dial(targets(s.first)[to], to, services[to].Services().Get(0), &s.identity)
	if err != nil {
		return nil, err
	}
	s.closers = append(s.closers, func() { _ = conn.Close() }) // It fails only when closed twice.
	// The calls that run sideways, about administrators and on refresh, are too few to make a part unready.
	if from == pki.Gateway || from == pki.TokenIssuer && to == pki.IdentityMapper {
		// Without the other two, a gateway still validates and revokes, so it should stay in service.
		s.ready.needService(to, conn, to == pki.TokenIssuer || to == pki.IdentityMapper)
	}
	return conn, nil
}

// Check opens all that a config names, as the parts would, and starts nothing.
func Check(cfg *config.Config, log *slog.Logger) error {
	_, providersErr := authenticator.New(log).Prepare(cfg)
	_, clientsErr := tokenissuer.New(tokenissuer.Deps{}).Prepare(cfg)
	_, pagesErr := gateway.New(gateway.Backend{}).Prepare(cfg)
	_, etcdErr := config.ClientTLS(cfg.Sekisho.Etcd.CA, cfg.Sekisho.Etcd.KeyPair)
	return errors.Join(providersErr, clientsErr, pagesErr, gateway.CheckTLS(cfg), etcdErr)
}
