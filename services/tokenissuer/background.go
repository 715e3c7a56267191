package tokenissuer

import (
	"context"
	"sync"
	"time"

	"github.com/sekisho/sekisho/internal/audit"
	"github.com/sekisho/sekisho/internal/priority"
)

const syncRetryDelay = 2 * time.Second

// Run does the background work until ctx ends.
func (s *Service) Run(ctx context.Context) {
	ctx = audit.With(ctx, s.Audit)
	ctx = priority.With(ctx, priority.Essential)
	var work sync.WaitGroup
	work.Go(func() { s.clientSyncer.Run(ctx) })
	work.Go(func() { s.rechecks.Run(ctx) })
	work.Go(func() { s.endings.Run(ctx) })
	work.Go(func() { s.notices.Run(ctx) })
	work.Go(func() { s.sweeps.all.Run(ctx) })
	work.Go(func() { s.sweeps.queue.Run(ctx) })
	work.Go(func() { s.syncOnRequest(ctx) })
	work.Wait()
}

// syncOnRequest calls Sync after a reload.
func (s *Service) syncOnRequest(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.syncNeeded:
			if err := s.Sync(ctx); err != nil && ctx.Err() == nil {
				s.Log.WarnContext(ctx, "could not bring etcd in line with the config and the master key; will try again", "error", err)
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

// Sync brings etcd in line with the settings: it gives the config's clients their records, and encrypts the stored keys under the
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
