package throttle

import (
	"context"
	"fmt"
	"net/netip"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/request"
)

// The address of the account's owner, and that of a guesser.
const (
	home = "192.0.2.1"
	away = "198.51.100.1"
)

// fixture is a throttle with the default settings, on synctest's clock.
type fixture struct {
	*Throttle
	*testing.T
	settings config.Throttling
}

// withFixture runs a test on a fake clock, and then checks that no attempt is left in flight or in the queue.
func withFixture(t *testing.T, test func(f *fixture)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		f := &fixture{Throttle: New(time.Now), T: t}
		f.settings.SetDefaults()
		test(f)
		assert.Empty(t, f.inFlight)
		assert.Zero(t, f.queued.Load())
	})
}

func fromSource(ctx context.Context, source string) context.Context {
	return request.With(ctx, request.Info{Source: netip.MustParseAddr(source)})
}

func nthAddress(i int) string {
	return fmt.Sprintf("10.%d.%d.%d", i>>16, i>>8&255, i&255)
}

// try makes one attempt. It returns the delay that the attempt was refused with, or zero if it ran.
func (f *fixture) try(source, account string, outcome Outcome) time.Duration {
	ran := false
	err := f.Try(fromSource(f.Context(), source), f.settings, account, func() Outcome {
		ran = true
		return outcome
	})
	require.Equal(f, ran, err == nil)
	if ran {
		return 0
	}
	require.True(f, fault.Is(err, fault.Throttled), err)
	return fault.From(err).RetryAfter
}

// fail makes wrong guesses at the account "ann", none of which may be refused.
func (f *fixture) fail(times int, source string) {
	for range times {
		require.Zero(f, f.try(source, "ann", Failure))
	}
}

// attempter gives the source and the account of the i-th attempt.
type attempter func(i int) (source, account string)

// race starts n slow attempts at once, and returns how many ran.
func (f *fixture) race(n int, outcome Outcome, who attempter) int {
	var ran atomic.Int32
	var all sync.WaitGroup
	for i := range n {
		source, account := who(i)
		all.Go(func() {
			_ = f.Try(fromSource(f.Context(), source), f.settings, account, func() Outcome {
				ran.Add(1)
				time.Sleep(10 * time.Millisecond)
				return outcome
			})
		})
	}
	all.Wait()
	return int(ran.Load())
}

func oneAccount(int) (source, account string)     { return away, "ann" }
func manyAccounts(i int) (source, account string) { return away, fmt.Sprint(i) }

func TestDelaysGrowToALimitAndAreForgotten(t *testing.T) {
	withFixture(t, func(f *fixture) {
		f.fail(5, away)
		var waits []int
		for range 14 {
			wait := f.try(away, "ann", Failure)
			assert.Equal(f, wait, f.try(away, "ann", Success), "a right guess gets the same answer")
			waits = append(waits, int(wait.Seconds()))
			time.Sleep(wait)
			f.fail(1, away)
		}
		assert.Equal(f, []int{1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 512, 900, 900, 900}, waits)
		time.Sleep(15 * 15 * time.Minute)
		f.fail(5, away)
	})
}

func TestGuessesInADay(t *testing.T) {
	for want, who := range map[int]attempter{110: oneAccount, 1495: manyAccounts} {
		withFixture(t, func(f *fixture) {
			guesses := 0
			end := time.Now().Add(24 * time.Hour)
			for time.Now().Before(end) {
				source, account := who(guesses)
				if wait := f.try(source, account, Failure); wait > 0 {
					time.Sleep(wait)
				} else {
					guesses++
				}
			}
			assert.Equal(f, want, guesses)
		})
	}
}

func TestOnlyFailuresCountAndSuccessClearsNone(t *testing.T) {
	withFixture(t, func(f *fixture) {
		for range 5 {
			for range 20 {
				require.Zero(f, f.try(home, "ann", Success))
				require.Zero(f, f.try(home, "ann", Undecided))
			}
			f.fail(1, home)
		}
		assert.Equal(f, time.Second, f.try(home, "ann", Success))
		f.settings.Disabled = true
		f.fail(100, home)
	})
}

func TestParallelGuessesGetOnlyTheAllowance(t *testing.T) {
	for want, who := range map[int]attempter{5: oneAccount, 50: manyAccounts} {
		withFixture(t, func(f *fixture) {
			assert.Equal(f, want, f.race(300, Failure, who))
			time.Sleep(time.Second)
			assert.Equal(f, 1, f.race(300, Failure, who), "one attempt runs after each delay")
		})
	}
}

func TestParallelRightLoginsAllPass(t *testing.T) {
	withFixture(t, func(f *fixture) {
		assert.Equal(f, 300, f.race(300, Success, oneAccount))
		assert.Equal(f, 300, f.race(300, Success, manyAccounts))
		f.fail(4, away)
		assert.Equal(f, 300, f.race(300, Success, oneAccount), "with one free failure left")
	})
}

func TestAGuesserCannotLockTheOwnerOut(t *testing.T) {
	withFixture(t, func(f *fixture) {
		for range 200 {
			time.Sleep(f.try(away, "ann", Failure))
		}
		f.fail(1, away)
		f.fail(1, home)
		assert.Zero(f, f.try(home, "ann", Success), "even after a mistake of her own")
		assert.Positive(f, f.try(away, "ann", Success))
	})
}

func TestManyAddressesGetOneTryEach(t *testing.T) {
	withFixture(t, func(f *fixture) {
		require.Zero(f, f.try(home, "ann", Success))
		for i := range 1000 {
			f.fail(1, nthAddress(i))
		}
		assert.Equal(f, 15*time.Minute, f.try(nthAddress(0), "ann", Failure))
		assert.Equal(f, 1, f.race(50, Failure, oneAccount))
		assert.Zero(f, f.try("192.0.2.2", "ann", Success), "the owner, somewhere new")
		f.fail(1, home)
		assert.Zero(f, f.try(home, "ann", Success), "the owner, after a mistake where she has logged in before")

		time.Sleep(30 * 15 * time.Minute)
		f.fail(5, "192.0.2.3")
	})
}

func TestAThrottledSourceStillServesAccountsThatLoggedInFromIt(t *testing.T) {
	withFixture(t, func(f *fixture) {
		require.Zero(f, f.try(away, "ann", Success))
		require.Equal(f, 50, f.race(60, Failure, manyAccounts))
		assert.Zero(f, f.try(away, "ann", Success))
		assert.Positive(f, f.try(away, "bob", Success))
	})
}

func TestWhatCountsAsOneSource(t *testing.T) {
	tests := []struct {
		first, second string
		same          bool
	}{
		{first: "2001:db8:0:1::1", second: "2001:db8:0:1:ffff::2", same: true},
		{first: "2001:db8:0:1::1", second: "2001:db8:0:2::1", same: false},
		{first: "fe80::1%eth0", second: "fe80::2%eth1", same: true},
		{first: "192.0.2.1", second: "192.0.2.2", same: false},
		{first: "192.0.2.1", second: "::ffff:192.0.2.1", same: true},
		{first: "::ffff:192.0.2.1", second: "::ffff:192.0.2.2", same: false},
	}
	for _, test := range tests {
		withFixture(t, func(f *fixture) {
			f.fail(5, test.first)
			throttled := f.try(test.second, "ann", Success) > 0
			assert.Equal(f, test.same, throttled, "%s and %s", test.first, test.second)
		})
	}
}

func TestTheQueueIsBounded(t *testing.T) {
	withFixture(t, func(f *fixture) {
		ctx, cancel := context.WithCancel(fromSource(f.Context(), away))
		stuck := func() Outcome {
			<-ctx.Done()
			return Undecided
		}
		var all sync.WaitGroup
		for range 5 + maxQueued {
			all.Go(func() { _ = f.Try(ctx, f.settings, "ann", stuck) })
		}
		synctest.Wait()
		assert.True(f, fault.Is(f.Try(ctx, f.settings, "ann", stuck), fault.Unavailable))
		assert.Zero(f, f.try(home, "ann", Success), "an attempt that need not queue is not refused")
		cancel()
		all.Wait()
	})
}

func TestAnAttemptThatPanicsDoesNotStayInFlight(t *testing.T) {
	withFixture(t, func(f *fixture) {
		attempt := func() Outcome { panic("oops") }
		assert.Panics(f, func() { _ = f.Try(f.Context(), f.settings, "ann", attempt) })
	})
}

func TestMemoryIsBounded(t *testing.T) {
	heapMiB := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc) / (1 << 20)
	}
	withFixture(t, func(f *fixture) {
		longName := strings.Repeat("x", 1000)
		before := heapMiB()
		for i := range 8 * maxEntries {
			outcome := Success
			if i%2 == 1 {
				outcome = Failure
			}
			f.try(nthAddress(i), longName+nthAddress(i), outcome)
		}
		used := heapMiB() - before
		f.Logf("%.1f MiB after %d accounts and sources", used, 8*maxEntries)
		assert.Less(f, used, 12.0)
		assert.Equal(f, maxEntries, f.buckets.Len())
		assert.Equal(f, maxEntries, f.succeeded.Len())
	})
}
