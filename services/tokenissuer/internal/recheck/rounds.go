package recheck

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/names"
	"github.com/sekisho/sekisho/internal/panics"
	"github.com/sekisho/sekisho/internal/retry"
	"github.com/sekisho/sekisho/internal/store"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

// pollInterval is how often each replica looks for a round that is due.
const pollInterval = 500 * time.Millisecond

// Deps is what rechecks work with.
type Deps struct {
	Store         *store.Store
	Authenticator authnv1.AuthenticatorServiceClient
	Mapper        mapperv1.IdentityMapperServiceClient
	// LoggedIn are the tables whose keys start with the name of a user who has a token or a session.
	LoggedIn []store.Table
	// Config returns the config in force, which a reload replaces.
	Config func() *config.Config
	Log    *slog.Logger
	Now    func() time.Time
}

// Rounds runs each provider's rounds. A provider has rounds of its own, so a slow one delays no other. Any replica may
// run a round, under a lock in etcd, and another goes on with it if that one dies.
type Rounds struct {
	Deps
	checker *checker
	// running has the names of the providers whose round this replica is running.
	running sync.Map
}

// NewRounds returns the rounds of a store.
func NewRounds(deps Deps, upstream *UpstreamTokens) *Rounds {
	return &Rounds{
		Deps:    deps,
		checker: &checker{authenticator: deps.Authenticator, mapper: deps.Mapper, upstream: upstream, config: deps.Config},
	}
}

// Run starts the rounds that are due until ctx ends, and then waits for them to stop.
func (r *Rounds) Run(ctx context.Context) {
	var rounds sync.WaitGroup
	defer rounds.Wait()
	var gauges gauges
	polls := time.NewTicker(pollInterval)
	defer polls.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-polls.C:
		}
		records, err := r.loadAll(ctx)
		if err != nil {
			// Without etcd the process is not ready, which the log already says.
			continue
		}
		gauges.set(records, r.interval(), r.Now())
		for provider, record := range records {
			if !isDue(record, r.interval(), r.Now()) {
				continue
			}
			if _, running := r.running.LoadOrStore(provider, true); !running {
				rounds.Go(func() {
					defer r.running.Delete(provider)
					r.runAndLog(ctx, provider)
				})
			}
		}
	}
}

// Sync stores a record for each provider that is rechecked and has none, which starts the wait for its first round.
func (r *Rounds) Sync(ctx context.Context) error {
	_, err := r.loadAll(ctx)
	return err
}

// loadAll returns the record of each provider that is rechecked. There are none in storage format 1.
func (r *Rounds) loadAll(ctx context.Context) (map[string]*recordpb.Rechecks, error) {
	migrated, err := r.Store.Migrated(ctx)
	if err != nil || !migrated {
		return nil, err
	}
	records := map[string]*recordpb.Rechecks{}
	for _, entry := range r.Config().OAuth.IdentityProviders {
		if !entry.Provider.Recheck {
			continue
		}
		record, err := r.load(ctx, r.Store, entry.Name)
		if err == nil && !record.Exists() {
			record.Value, err = r.update(ctx, entry.Name, func(*recordpb.Rechecks) {})
		}
		if err != nil {
			return nil, err
		}
		records[entry.Name] = record.Value
	}
	return records, nil
}

func (r *Rounds) runAndLog(ctx context.Context, provider string) {
	const pauseAfterFailure = 2 * time.Second
	err := panics.Catch(func() error {
		return r.Store.TryWithLock(ctx, "recheck:"+provider, func(ctx context.Context) error {
			return r.runIfDue(ctx, provider)
		})
	})
	if err == nil || errors.Is(err, store.ErrLocked) || ctx.Err() != nil {
		return
	}
	r.Log.WarnContext(ctx, "a round of rechecks was interrupted, and will be resumed", "provider", provider, "error", err)
	retry.Sleep(ctx, pauseAfterFailure)
}

func (r *Rounds) interval() time.Duration {
	return time.Duration(r.Config().Sekisho.RecheckSeconds) * time.Second
}

// CheckNow asks about one identity outside any round. If the identity is missing, it brings the provider's next round
// forward. In storage format 1, which has no rounds, the error is then MIGRATION_NEEDED.
func (r *Rounds) CheckNow(ctx context.Context, identity string) (isMissing bool, err error) {
	found, err := r.checker.ask(ctx, identity)
	if err != nil || found != missing {
		return false, err
	}
	if err := r.Store.RequireMigrated(ctx, "a recheck"); err != nil {
		return true, err
	}
	if err := r.checker.markMissing(ctx, identity); err != nil {
		return true, err
	}
	_, err = r.update(ctx, names.ProviderOf(identity), func(record *recordpb.Rechecks) {
		// While a provider is held, most refreshes fail, and they would keep its rounds running without a pause.
		if status := record.GetStatus(); !status.GetLastRound().GetHeld() {
			status.RequestedRound = nextRound(status)
		}
	})
	return true, err
}

// Request has the provider's next round begin as soon as it can.
func (r *Rounds) Request(ctx context.Context, req *issuerv1.RecheckProviderRequest) (*issuerv1.RecheckStatus, error) {
	if err := r.requireRechecked(ctx, req.GetName()); err != nil {
		return nil, err
	}
	record, err := r.update(ctx, req.GetName(), func(record *recordpb.Rechecks) {
		record.Status.RequestedRound = nextRound(record.GetStatus())
		if req.GetConfirm() {
			record.ConfirmedRound = record.GetStatus().GetRequestedRound()
		}
	})
	return record.GetStatus(), err
}

// Status says how a provider's rounds are going.
func (r *Rounds) Status(ctx context.Context, provider string) (*issuerv1.RecheckStatus, error) {
	if err := r.requireRechecked(ctx, provider); err != nil {
		return nil, err
	}
	record, err := r.load(ctx, r.Store, provider)
	return record.Value.GetStatus(), err
}

func (r *Rounds) requireRechecked(ctx context.Context, provider string) error {
	if err := r.checkConfigured(provider); err != nil {
		return err
	}
	return r.Store.RequireMigrated(ctx, "a recheck")
}

// checkConfigured returns an error unless the config in force has the provider rechecked.
func (r *Rounds) checkConfigured(provider string) error {
	entry := r.Config().OAuth.ProviderNamed(provider)
	switch {
	case entry == nil:
		var configured []string
		for _, other := range r.Config().OAuth.IdentityProviders {
			configured = append(configured, other.Name)
		}
		return fault.New(fault.ProviderUnknown, "there is no identity provider %q; the config has %q", provider, configured)
	case entry.Provider.RecheckSupport() == config.RecheckNever:
		return fault.New(fault.ProviderUnknown, "the identity provider %q is of a kind that cannot be rechecked", provider)
	case !entry.Provider.Recheck:
		return fault.New(fault.ProviderUnknown, `the identity provider %q is not rechecked; that needs "recheck: true"`, provider)
	default:
		return nil
	}
}
