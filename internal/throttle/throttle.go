package throttle

import (
	"context"
	"hash/maphash"
	"math"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/request"
)

const (
	// maxEntries bounds each of the two LRU caches, and so the memory.
	maxEntries = 1 << 15
	// maxQueued bounds the attempts that are waiting to start. Each takes one of the gateway's slots for requests in
	// flight, which token validation needs too.
	maxQueued = 500

	accountLeakTime = 15 * time.Minute
	sourceLeakTime  = time.Minute
	// allSourcesFactor is how many times more free failures an account has at all sources than at one.
	allSourcesFactor = 4
)

// Throttle limits the guesses at one kind of secret. It is safe for concurrent use.
type Throttle struct {
	now    func() time.Time
	seed   maphash.Seed
	queued atomic.Int32

	mu      sync.Mutex
	buckets *simplelru.LRU[key, bucket]
	// succeeded has the key of each account and source from which there has been a successful attempt.
	succeeded *simplelru.LRU[key, struct{}]
	// inFlight has an entry for each source, and each account at a source, that has attempts running.
	inFlight map[key]*inFlight
}

// inFlight is the running attempts that would add to one bucket if they failed.
type inFlight struct {
	attempts int
	// oneEnded is closed when any of the attempts ends. It is nil unless another attempt is waiting for that.
	oneEnded chan struct{}
}

// New returns a throttle with no failures.
func New(now func() time.Time) *Throttle {
	// NewLRU fails only on a size that is not positive.
	buckets, _ := simplelru.NewLRU[key, bucket](maxEntries, nil)
	succeeded, _ := simplelru.NewLRU[key, struct{}](maxEntries, nil)
	return &Throttle{
		now:       now,
		seed:      maphash.MakeSeed(),
		buckets:   buckets,
		succeeded: succeeded,
		inFlight:  map[key]*inFlight{},
	}
}

// Outcome is how an attempt ended.
type Outcome int

const (
	// Undecided means that the guess could not be checked, as when a provider is down. It is not a failure.
	Undecided Outcome = iota
	// Success means that the guess was correct.
	Success
	// Failure means that the guess was incorrect, which the throttle counts.
	Failure
)

// Try runs attempt, which checks one guess at the account's secret, and records the outcome.
//
// If there have been too many failures for the account or for the request's source, Try returns THROTTLED and does not
// run attempt, so the response does not reveal whether the guess was right. Try may first wait for concurrent attempts
// to end. It returns UNAVAILABLE if too many are waiting, and the context's error if that ends first.
func (t *Throttle) Try(ctx context.Context, settings config.Throttling, account string, attempt func() Outcome) error {
	if settings.Disabled {
		attempt()
		return nil
	}
	refs := t.bucketsFor(settings, networkOf(request.From(ctx).Source), account)
	if err := t.start(ctx, refs); err != nil {
		return err
	}
	// This is deferred so that an attempt that panics does not stay in flight.
	outcome := Undecided
	defer func() { t.finish(refs, outcome) }()
	outcome = attempt()
	return nil
}

// key identifies a bucket. It is a hash, so it has the same size however long the account's name is.
type key uint64

// bucketKind is part of a key, so that no choice of account name gives the key of a bucket of another kind.
type bucketKind byte

const (
	kindAccountAtSource bucketKind = iota
	kindSource
	kindAccount
)

// bucketID is what a key is a hash of.
type bucketID struct {
	kind    bucketKind
	source  netip.Prefix
	account string
}

// bucketRef is a bucket's key, with the limit that applies to it.
type bucketRef struct {
	key   key
	limit limit
}

// attemptBuckets are the three buckets that an attempt adds to if it fails.
type attemptBuckets struct {
	accountAtSource bucketRef
	source          bucketRef
	account         bucketRef
}

// inFlightKeys are the keys under which the attempt is counted while it runs. The account's own key is not among
// them, so that no attempt waits for one from another source.
func (refs *attemptBuckets) inFlightKeys() [2]key {
	return [2]key{refs.accountAtSource.key, refs.source.key}
}

func (t *Throttle) bucketsFor(settings config.Throttling, source netip.Prefix, account string) *attemptBuckets {
	return &attemptBuckets{
		accountAtSource: bucketRef{
			key:   t.keyOf(bucketID{kind: kindAccountAtSource, source: source, account: account}),
			limit: limit{free: float64(settings.AccountFailures), leakTime: accountLeakTime},
		},
		source: bucketRef{
			key:   t.keyOf(bucketID{kind: kindSource, source: source}),
			limit: limit{free: float64(settings.SourceFailures), leakTime: sourceLeakTime},
		},
		account: bucketRef{
			key:   t.keyOf(bucketID{kind: kindAccount, account: account}),
			limit: limit{free: allSourcesFactor * float64(settings.AccountFailures), leakTime: accountLeakTime},
		},
	}
}

func (t *Throttle) keyOf(id bucketID) key {
	return key(maphash.Comparable(t.seed, id))
}

// networkOf returns the source that an address counts as. That is the whole /64 for IPv6, since one host can use all
// of it.
func networkOf(addr netip.Addr) netip.Prefix {
	addr = addr.Unmap()
	network, _ := addr.Prefix(min(addr.BitLen(), 64)) // Both 32 and 64 are valid lengths.
	return network
}

// start waits until the attempt may run, or returns the reason that it may not. After nil, finish must be called.
func (t *Throttle) start(ctx context.Context, refs *attemptBuckets) error {
	decision := t.admit(refs)
	if decision.waitFor != nil {
		queued := t.queued.Add(1)
		defer t.queued.Add(-1)
		if queued > maxQueued {
			return errQueueFull()
		}
	}
	for decision.waitFor != nil {
		select {
		case <-decision.waitFor:
			decision = t.admit(refs)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	if decision.retryAfter > 0 {
		return errThrottled(decision.retryAfter)
	}
	return nil
}

// admission is admit's decision. At most one field is set. If neither is, the attempt has been counted as in flight.
type admission struct {
	// retryAfter is set if the attempt is refused.
	retryAfter time.Duration
	// waitFor is set if the attempt must wait until the channel is closed, and then ask again.
	waitFor <-chan struct{}
}

// admit decides whether the attempt starts, waits or is refused. The package comment gives the reasons for the rules.
func (t *Throttle) admit(refs *attemptBuckets) admission {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := t.now()

	// blockers, if it is set, is the attempts in flight that this one must wait for.
	var blockers *inFlight

	own := t.stateOf(refs.accountAtSource, now)
	ownInFlight := t.inFlight[refs.accountAtSource.key]
	retryAfter := own.retryAfter
	if own.couldBeExhaustedBy(ownInFlight) {
		blockers = ownInFlight
	}

	if !t.succeeded.Contains(refs.accountAtSource.key) {
		// The account's bucket is applied only to this source's own failures and attempts.
		account := t.stateOf(refs.account, now)
		if own.level > 0 {
			retryAfter = max(retryAfter, account.retryAfter)
		}
		if account.couldBeExhaustedBy(ownInFlight) {
			blockers = ownInFlight
		}

		source := t.stateOf(refs.source, now)
		sourceInFlight := t.inFlight[refs.source.key]
		retryAfter = max(retryAfter, source.retryAfter)
		if source.couldBeExhaustedBy(sourceInFlight) {
			blockers = sourceInFlight
		}
	}

	if retryAfter > 0 {
		return admission{retryAfter: retryAfter}
	}
	if blockers != nil {
		if blockers.oneEnded == nil {
			blockers.oneEnded = make(chan struct{})
		}
		return admission{waitFor: blockers.oneEnded}
	}
	for _, k := range refs.inFlightKeys() {
		if t.inFlight[k] == nil {
			t.inFlight[k] = &inFlight{}
		}
		t.inFlight[k].attempts++
	}
	return admission{}
}

// bucketState is a bucket at one moment.
type bucketState struct {
	level      float64
	free       float64
	retryAfter time.Duration
}

// stateOf looks a bucket up. t.mu must be held.
func (t *Throttle) stateOf(ref bucketRef, now time.Time) bucketState {
	failures, _ := t.buckets.Get(ref.key) // A bucket that is not stored is empty.
	return bucketState{
		level:      failures.levelAt(now, ref.limit),
		free:       ref.limit.free,
		retryAfter: failures.retryAfter(now, ref.limit),
	}
}

// couldBeExhaustedBy reports whether there are running attempts that would leave no free failures if they all failed.
func (s bucketState) couldBeExhaustedBy(running *inFlight) bool {
	return running != nil && math.Ceil(s.level)+float64(running.attempts) >= s.free
}

// finish records the outcome of an attempt, and wakes the attempts that were waiting for it.
func (t *Throttle) finish(refs *attemptBuckets, outcome Outcome) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch outcome {
	case Success:
		t.succeeded.Add(refs.accountAtSource.key, struct{}{})
	case Failure:
		now := t.now()
		for _, ref := range []bucketRef{refs.accountAtSource, refs.source, refs.account} {
			failures, _ := t.buckets.Peek(ref.key)
			t.buckets.Add(ref.key, failures.withFailure(now, ref.limit))
		}
	}
	for _, k := range refs.inFlightKeys() {
		running := t.inFlight[k]
		if running.oneEnded != nil {
			close(running.oneEnded)
			running.oneEnded = nil
		}
		running.attempts--
		if running.attempts == 0 {
			delete(t.inFlight, k)
		}
	}
}

func errThrottled(retryAfter time.Duration) error {
	roundedUp := (retryAfter + time.Second - 1).Truncate(time.Second)
	refusal := fault.New(fault.Throttled, "too many failed attempts; try again in %s", roundedUp)
	refusal.RetryAfter = retryAfter
	return refusal
}

func errQueueFull() error {
	refusal := fault.New(fault.Unavailable, "%d attempts are waiting for their turn; try again", maxQueued)
	refusal.RetryAfter = time.Second
	return refusal
}
