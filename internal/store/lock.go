package store

import (
	"context"
	"errors"

	"go.etcd.io/etcd/client/v3/concurrency"
)

const (
	locks Table = "locks"
	// lockTTLSeconds is how long the lock of a replica that has died stays taken.
	lockTTLSeconds = 10
	// revokeTimeoutSeconds is given to the session as its TTL, which with a lease of ours only bounds its Close.
	revokeTimeoutSeconds = 2
)

// ErrLocked means that another replica has the lock.
var ErrLocked = errors.New("another replica has the lock")

// TryWithLock runs work while no other replica runs any under the same name, or returns ErrLocked. The context of
// work ends if the lock is lost. That may be noticed late, so a lock only saves effort: work must be safe to repeat.
func (s *Store) TryWithLock(ctx context.Context, name string, work func(context.Context) error) error {
	// Looking first spares etcd the writes of an attempt that would fail.
	found, err := s.Get(ctx, locks.Prefix(name))
	if err != nil {
		return err
	}
	if len(found.Entries(locks.Prefix(name))) > 0 {
		return ErrLocked
	}

	acquireCtx, cancelAcquire := context.WithTimeout(ctx, timeout)
	defer cancelAcquire()
	lease, err := s.client.Grant(acquireCtx, lockTTLSeconds)
	if err != nil {
		return translate(err)
	}
	// The session outlives ctx, so that a replica that is stopping can still give the lock up.
	session, err := concurrency.NewSession(s.client,
		concurrency.WithLease(lease.ID), concurrency.WithTTL(revokeTimeoutSeconds), concurrency.WithContext(context.WithoutCancel(ctx)))
	if err != nil {
		return translate(err)
	}
	defer session.Close() // If the lease cannot be revoked, it expires.

	err = concurrency.NewMutex(session, s.path(locks.Key(name))).TryLock(acquireCtx)
	if errors.Is(err, concurrency.ErrLocked) {
		return ErrLocked
	}
	if err != nil {
		return translate(err)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		<-session.Done()
		cancel()
	}()
	return work(ctx)
}
