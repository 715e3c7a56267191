package tokenissuer

import (
	"context"
	"sync"
	"time"

	"github.com/sekisho/sekisho/internal/audit"
	"github.com/sekisho/sekisho/internal/priority"
)

const (
	sweepInterval  = time.Hour
	syncRetryDelay = 2 * time.Second
)

// Run does the background work until ctx ends.
func (s *Service) Run(ctx context.Context) {
	ctx = audit.With(ctx, s.Audit)
	ctx = priority.With(ctx, priority.Essential)
	var work sync.WaitGroup
	work.Go(func() { s.clientSyncer.Run(ctx) })
	work.Go(func() { s.rechecks.Run(ctx) })
	work.Go(func() { s.endings.Run(ctx) })
	work.Go(func() { s.sweepQueue.Run(ctx) })
	work.Go(func() { s.notices.Run(ctx) })
	work.Go(func() { s.syncAndSweep(ctx) })
	work.Wait()
}

// syncAndSweep calls Sync after a reload, and Sweep every hour.
func (s *Service) syncAndSweep(ctx context.Context) {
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
		case <-s.syncNeeded:
			if err := s.Sync(ctx); err != nil && ctx.Err() == nil {
				s.Log.WarnContext(ctx, "could not bring etcd in line with the config and the master key; will try again", "error", err)
				// It is scheduled, not retried here, so that the sweeps go on meanwhile.
				time.AfterFunc(syncRetryDelay, s.requestSync)
			}
		}
	}
}

// requestSync has Run call Sync, unless that has already been asked for.
func (s *Service) requestSync() {
	select {
	case s.syncNeeded <- struct{}{}:
	default:
	}
}

// Sync brings etcd in line with the settings: it stores the config's clients, and encrypts the stored keys under the
// newest master key.
func (s *Service) Sync(ctx context.Context) error {
	// This call serves any request that is waiting.
	select {
	case <-s.syncNeeded:
	default:
	}
	if err := s.clientSyncer.Sync(ctx); err != nil {
		return err
	}
	if err := s.rechecks.Sync(ctx); err != nil {
		return err
	}
	return s.vault.Reseal(ctx)
}

// Sweep deletes what is dead and has no lease to remove it: tokens that would never expire, and grants to
// deleted clients. It only frees space, and any number of replicas may do it at once.
func (s *Service) Sweep(ctx context.Context) error {
	if err := s.tokens.Sweep(ctx); err != nil {
		return err
	}
	if err := s.sessions.Sweep(ctx); err != nil {
		return err
	}
	if err := s.notices.Sweep(ctx); err != nil {
		return err
	}
	if err := s.upstream.Sweep(ctx); err != nil {
		return err
	}
	return s.grants.Sweep(ctx)
}

// sweepPrincipal deletes the dead records of one user or client.
func (s *Service) sweepPrincipal(ctx context.Context, name string) error {
	defer s.meter.Swept(name)
	return s.tokens.SweepPrincipal(ctx, name)
}
