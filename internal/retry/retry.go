// Package retry repeats an operation that failed for a reason that may pass.
package retry

import (
	"context"
	"math/rand/v2"
	"time"
)

// Policy says which errors to retry, how often, and how long to wait in between.
type Policy struct {
	// If reports whether an error is worth another attempt. It is never given nil.
	If func(error) bool
	// MaxAttempts includes the first attempt. Zero means that only the context ends the retries.
	MaxAttempts int
	Backoff     Backoff
}

// Backoff returns how long to wait after a number of failed attempts, which is at least 1.
type Backoff func(failures int) time.Duration

// Constant always waits the same time.
func Constant(delay time.Duration) Backoff {
	return func(int) time.Duration { return delay }
}

// Jitter waits a random time, so that writers who conflicted do not meet again. The longest possible wait grows
// by step with each failure, up to limit.
func Jitter(step, limit time.Duration) Backoff {
	return func(failures int) time.Duration {
		return rand.N(min(time.Duration(failures)*step, limit)) //nolint:gosec // Jitter needs no secrecy.
	}
}

// Do calls attempt until it succeeds, fails with an error that is not to be retried, or runs out of attempts, or
// until ctx ends. In every case it returns what the last attempt returned.
func (p Policy) Do(ctx context.Context, attempt func() error) error {
	for attempts := 1; ; attempts++ {
		err := attempt()
		if err == nil || !p.If(err) || attempts == p.MaxAttempts {
			return err
		}
		if !Sleep(ctx, p.Backoff(attempts)) {
			return err
		}
	}
}

// Sleep waits for a time. It returns false if ctx ends first.
func Sleep(ctx context.Context, duration time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(duration):
		return true
	}
}
