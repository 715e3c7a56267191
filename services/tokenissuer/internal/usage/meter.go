package usage

import (
	"context"
	"sync"
	"time"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store"
)

const (
	// countsPerLimit is how often a replica counts an owner's records while it writes a limit's worth of them.
	countsPerLimit = 16
	// An owner at the limit is counted again only after a pause, which is longer the more the last count cost.
	minPause     = time.Second
	maxPause     = 15 * time.Second
	pausePerCost = 20
	// pausesPerSweep spaces out the sweeps of such an owner, which cost more than a count.
	pausesPerSweep = 5
	// maxAccountBytes holds the accounts of some 40,000 owners. One that is dropped is counted again when it is needed.
	maxAccountBytes = 8 << 20
)

// Meter refuses the records that would take their owner over the limit.
type Meter struct {
	store   *store.Store
	indexes []Index
	// limit is zero when there is none.
	limit func() int64
	// requestSweep asks for an owner's dead records to be deleted soon.
	requestSweep func(owner string)
	now          func() time.Time

	// mu also guards the fields of every account.
	mu           sync.Mutex
	accounts     map[string]*account
	accountBytes int
}

// account is what this replica knows of one owner.
type account struct {
	// generation is the one that was counted. It is zero before the first count.
	generation uint64
	// bytes is the last count, with what this replica has written and deleted since.
	bytes int64
	// written is what this replica has written since the last count began.
	written int64
	// countAfter and sweepAfter pace the work that is done for an owner at the limit.
	countAfter time.Time
	sweepAfter time.Time
	// counting is closed when the count that is under way ends. It is nil when there is none.
	counting chan struct{}
}

// NewMeter returns a Meter that adds up the indexes.
func NewMeter(records *store.Store, indexes []Index, limit func() int64, requestSweep func(owner string), now func() time.Time) *Meter {
	return &Meter{store: records, indexes: indexes, limit: limit, requestSweep: requestSweep, now: now, accounts: map[string]*account{}}
}

// Put writes a new record and its index entry, or fails with LimitExceeded if its owner has no room for it.
func (m *Meter) Put(ctx context.Context, tx *store.Txn, index Index, record Record) error {
	entry := record.Usage()
	if limit := m.limit(); limit > 0 {
		a := m.accountOf(record.Owner.Name)
		if err := m.admit(ctx, a, record.Owner, entry.GetBytes(), limit); err != nil {
			return err
		}
		tx.AfterCommit(func() {
			m.mu.Lock()
			defer m.mu.Unlock()
			a.bytes += entry.GetBytes()
			a.written += entry.GetBytes()
		})
	}
	index.put(tx, record, entry)
	return nil
}

// Release notes that tx deletes a record, so that its room is free at once on this replica. Without it, the room is
// found by the next count.
func (m *Meter) Release(tx *store.Txn, record Record) {
	tx.AfterCommit(func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		if a := m.accounts[record.Owner.Name]; a != nil && a.generation == record.Owner.generation {
			a.bytes = max(a.bytes-record.Usage().GetBytes(), 0)
		}
	})
}

// Swept notes that tx deletes a dead record, so that its owner's are counted again before the next refusal.
func (m *Meter) Swept(tx *store.Txn, owner Owner) {
	tx.AfterCommit(func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		if a := m.accounts[owner.Name]; a != nil {
			a.countAfter = time.Time{}
		}
	})
}

// reserveOf is the room beyond the limit for an Owner.WithReserve. It outlasts the overshoot of a few replicas.
func reserveOf(limit int64) int64 { return limit / 4 }

func (m *Meter) admit(ctx context.Context, a *account, owner Owner, size, limit int64) error {
	if owner.mayUseReserve {
		size -= reserveOf(limit)
	}
	if err := m.countIfDue(ctx, a, owner, size, limit); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if a.bytes+size <= limit {
		return nil
	}
	if now := m.now(); !now.Before(a.sweepAfter) {
		a.sweepAfter = now.Add(pausesPerSweep * max(a.countAfter.Sub(now), minPause))
		m.requestSweep(owner.Name)
	}
	return fault.New(fault.LimitExceeded,
		"%q has reached the limit of %d bytes of tokens, codes and sessions (sekisho.maxBytesPerUser); revoke some, or let them expire",
		owner.Name, limit)
}

// countIfDue brings an account up to date, if need be. One caller counts, and the others wait for it only if they
// could not be admitted otherwise.
func (m *Meter) countIfDue(ctx context.Context, a *account, owner Owner, size, limit int64) error {
	for {
		m.mu.Lock()
		isFull := a.bytes+size > limit
		mustWait := a.generation != owner.generation || (isFull && !m.now().Before(a.countAfter))
		isDue := mustWait || a.written > limit/countsPerLimit
		underWay := a.counting
		if isDue && underWay == nil {
			a.counting = make(chan struct{})
			writtenBefore := a.written
			m.mu.Unlock()
			return m.recount(ctx, a, owner, limit, writtenBefore)
		}
		m.mu.Unlock()
		if !mustWait {
			return nil
		}
		select {
		case <-underWay:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (m *Meter) recount(ctx context.Context, a *account, owner Owner, limit, writtenBefore int64) error {
	defer func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		close(a.counting)
		a.counting = nil
	}()
	began := m.now()
	counted, err := m.count(ctx, owner, limit)
	if err != nil {
		return err
	}
	ended := m.now()

	m.mu.Lock()
	defer m.mu.Unlock()
	a.generation = owner.generation
	// The count may or may not have seen what was written meanwhile. Counting that twice errs on the safe side.
	a.written -= writtenBefore
	a.bytes = counted + a.written
	a.countAfter = ended.Add(min(max(pausePerCost*ended.Sub(began), minPause), maxPause))
	return nil
}

func (m *Meter) accountOf(owner string) *account {
	const bytesPerAccount = 192
	m.mu.Lock()
	defer m.mu.Unlock()
	if a := m.accounts[owner]; a != nil {
		return a
	}
	m.accountBytes += bytesPerAccount + len(owner)
	// A map's order makes the choice of what to drop random.
	for name := range m.accounts {
		if m.accountBytes <= maxAccountBytes {
			break
		}
		m.accountBytes -= bytesPerAccount + len(name)
		delete(m.accounts, name)
	}
	a := &account{}
	m.accounts[owner] = a
	return a
}
