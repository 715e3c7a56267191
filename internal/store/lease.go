package store

import (
	"context"
	"maps"
	"math/bits"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sekisho/sekisho/internal/telemetry"
)

// maxKeysPerLease keeps short the pause in which etcd deletes an expired lease's keys.
const maxKeysPerLease = 2000

// leases lets records that expire close together share a lease. A lease for each would halve the write rate.
//
// An expiry is rounded up to a multiple of a step, and all records with the same rounded end get the same lease.
type leases struct {
	client *clientv3.Client
	// prefix is the store's.
	prefix string

	mu sync.Mutex
	// byEnd has the lease that is being filled for each end, in Unix seconds.
	byEnd map[int64]*sharedLease
}

type sharedLease struct {
	// forgetAt is when new records of the same lifetime have moved on to a later end.
	forgetAt time.Time
	keys     int
	// granted is closed once id or err is set.
	granted chan struct{}
	id      clientv3.LeaseID
	err     error
}

// endingAfter returns a lease that ends after expiry, by at most an eighth of the time left plus 2 seconds.
func (l *leases) endingAfter(ctx context.Context, expiry time.Time) (clientv3.LeaseID, error) {
	now := time.Now()
	secondsLeft := max(expiry.Unix()-now.Unix(), 0)
	if secondsLeft > clientv3.MaxLeaseTTL/2 {
		// etcd refuses a lease of centuries, and such a record needs no cleaning up.
		return clientv3.NoLease, nil
	}
	step := roundingStep(secondsLeft)
	end := (now.Unix()+secondsLeft)/step*step + step

	lease, isNew := l.join(end, now, time.Duration(step)*time.Second)
	if isNew {
		ttlSeconds := end - now.Unix() + 1
		l.grant(ctx, lease, end, ttlSeconds)
	}
	select {
	case <-lease.granted:
		return lease.id, lease.err
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

// roundingStep returns the largest power of two that is at most an eighth of a lifetime, between 1 and 4096 seconds.
func roundingStep(lifetimeSeconds int64) int64 {
	const longestStep = 4096
	eighth := max(lifetimeSeconds/8, 1)
	powerOfTwo := int64(1) << (bits.Len64(uint64(eighth)) - 1)
	return min(powerOfTwo, longestStep)
}

// join counts one more key on the lease for this end. If the lease is new, the caller must have it granted.
func (l *leases) join(end int64, now time.Time, step time.Duration) (lease *sharedLease, isNew bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if lease := l.byEnd[end]; lease != nil && lease.keys < maxKeysPerLease {
		lease.keys++
		return lease, false
	}
	if l.byEnd == nil {
		l.byEnd = map[int64]*sharedLease{}
	}
	maps.DeleteFunc(l.byEnd, func(_ int64, old *sharedLease) bool { return now.After(old.forgetAt) })
	lease = &sharedLease{forgetAt: now.Add(step), keys: 1, granted: make(chan struct{})}
	l.byEnd[end] = lease
	return lease, true
}

func (l *leases) grant(ctx context.Context, lease *sharedLease, end, ttlSeconds int64) {
	defer close(lease.granted)
	// Other callers wait for this lease, so it must not fail because the first one hangs up.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
	defer cancel()
	reply, err := l.client.Grant(ctx, ttlSeconds)
	if err == nil {
		_, err = l.client.Put(ctx, l.prefix+string(leaseEndKey(end, reply.ID)), "", clientv3.WithLease(reply.ID))
	}
	telemetry.Etcd("lease", 0, err)
	if err != nil {
		lease.err = translate(err)
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.byEnd, end)
		return
	}
	lease.id = reply.ID
}

// forget drops every lease, after etcd has said that one of them is gone.
func (l *leases) forget() {
	l.mu.Lock()
	defer l.mu.Unlock()
	clear(l.byEnd)
}
