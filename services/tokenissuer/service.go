// Package tokenissuer decides whether a client gets a token, and whether a token is good. It owns clients,
// grants, codes, tokens and keys.
//
// Every token is made by issue and judged by validate. Who a user is, is for identity-mapper to say.
package tokenissuer

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/singleflight"

	"github.com/sekisho/sekisho/internal/batch"
	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/resource"
	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/internal/throttle"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

// record.proto says what each table holds. The cached ones are those that every validation or ID token reads.
var (
	clients         = store.CachedTable("clients")
	grants          = store.CachedTable("grants")
	codes           = store.Table("codes")
	tokens          = store.Table("tokens")
	principalTokens = store.Table("principal-tokens")
	lastingTokens   = store.Table("lasting-tokens")
	devices         = store.Table("devices")
	userCodes       = store.Table("user-codes")
	keys            = store.CachedTable("keys")
)

const (
	kindClient resource.Kind = "client"
	kindGrant  resource.Kind = "grant"
	kindToken  resource.Kind = "token"
)

// Deps is what the service works with.
type Deps struct {
	Store         *store.Store
	Mapper        mapperv1.IdentityMapperServiceClient
	Authenticator authnv1.AuthenticatorServiceClient
	Log           *slog.Logger
	Now           func() time.Time
}

// Service implements TokenIssuerService.
type Service struct {
	issuerv1.UnimplementedTokenIssuerServiceServer
	Deps

	settings  atomic.Pointer[settings]
	master    atomic.Pointer[sealingKeys]
	ring      atomic.Pointer[keyRing]
	ringLoads singleflight.Group
	users     batch.Batcher[*recordpb.Authority, *mapperv1.ResolvedLogin]

	secretGuesses, userCodeGuesses, deviceRequests *throttle.Throttle

	// reloaded tells Run that etcd must be brought in line with the config.
	reloaded chan struct{}
}

// settings is the config as this service uses it.
type settings struct {
	*config.Config
	builtIn map[string]*issuerv1.Client
	// declared is the clients that the config file defines, with their secrets.
	declared map[string]*issuerv1.Client
	// decoded has the client that each stored record decodes to. Callers share them, and must not change them.
	decoded *lru.Cache[string, client]
}

// New returns a service that needs Prepare, PrepareKeys and Sync before its first call.
func New(deps Deps) *Service {
	s := &Service{Deps: deps, reloaded: make(chan struct{}, 1)}
	s.secretGuesses, s.userCodeGuesses, s.deviceRequests = throttle.New(deps.Now), throttle.New(deps.Now), throttle.New(deps.Now)
	s.users = batch.Batcher[*recordpb.Authority, *mapperv1.ResolvedLogin]{
		Run: s.resolveUsers, Capacity: maxJudged, Timeout: 12 * time.Second,
	}
	return s
}

// Prepare checks the config's clients and reads their secrets, and returns the function that puts the config to use.
func (s *Service) Prepare(cfg *config.Config) (apply func(), err error) {
	next := &settings{Config: cfg, builtIn: builtInClients(cfg)}
	const mostClients = 1000
	next.decoded, _ = lru.New[string, client](mostClients) // It fails only on a size that is not positive.
	if next.declared, err = declaredClients(cfg, next.builtIn); err != nil {
		return nil, err
	}
	return func() {
		s.settings.Store(next)
		s.noteReload()
	}, nil
}

func (s *Service) noteReload() {
	select {
	case s.reloaded <- struct{}{}:
	default:
	}
}

// Sync brings etcd in line with the config and the master key.
func (s *Service) Sync(ctx context.Context) error {
	select {
	case <-s.reloaded:
	default:
	}
	if err := s.syncClients(ctx); err != nil {
		return err
	}
	return s.resealKeys(ctx)
}

// Run does the background work until ctx ends: Sync after a reload, and sweeping.
func (s *Service) Run(ctx context.Context) {
	const retryDelay, sweepInterval = 2 * time.Second, time.Hour
	sweeps := time.NewTicker(sweepInterval)
	defer sweeps.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-sweeps.C:
			if err := s.Sweep(ctx); err != nil && ctx.Err() == nil {
				s.Log.WarnContext(ctx, "could not sweep dead tokens and grants", "error", err)
			}
		case <-s.reloaded:
			if err := s.Sync(ctx); err != nil && ctx.Err() == nil {
				s.Log.WarnContext(ctx, "could not bring etcd in line with the config and the master key; will try again", "error", err)
				time.AfterFunc(retryDelay, s.noteReload)
			}
		}
	}
}

func nameOf(object resource.Object) string {
	return object.GetMetadata().GetName()
}

func seconds(n int32) time.Duration {
	return time.Duration(n) * time.Second
}
