package retry_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/sekisho/sekisho/internal/retry"
)

var (
	errBusy   = errors.New("busy")
	errBroken = errors.New("broken")
)

func TestDo(t *testing.T) {
	tests := map[string]struct {
		// results is what each attempt returns. The last one repeats.
		results      []error
		maxAttempts  int
		want         error
		wantAttempts int
		wantElapsed  time.Duration
	}{
		"a success does not wait": {
			results: []error{nil}, wantAttempts: 1,
		},
		"a failure passes": {
			results: []error{errBusy, errBusy, nil}, wantAttempts: 3, wantElapsed: 2 * time.Second,
		},
		"another error is final": {
			results: []error{errBusy, errBroken}, want: errBroken, wantAttempts: 2, wantElapsed: time.Second,
		},
		"the attempts run out": {
			results: []error{errBusy}, maxAttempts: 3, want: errBusy, wantAttempts: 3, wantElapsed: 2 * time.Second,
		},
		"the context ends": {
			results: []error{errBusy}, want: errBusy, wantAttempts: 5, wantElapsed: 4500 * time.Millisecond,
		},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			// The clock in a synctest bubble is simulated, so the times are exact.
			synctest.Test(t, func(t *testing.T) {
				ctx, cancel := context.WithTimeout(t.Context(), 4500*time.Millisecond)
				defer cancel()
				policy := retry.Policy{
					If:          func(err error) bool { return errors.Is(err, errBusy) },
					MaxAttempts: test.maxAttempts,
					Backoff:     retry.Constant(time.Second),
				}
				start := time.Now()
				attempts := 0

				err := policy.Do(ctx, func() error {
					attempts++
					return test.results[min(attempts, len(test.results))-1]
				})

				assert.Equal(t, test.want, err)
				assert.Equal(t, test.wantAttempts, attempts)
				assert.Equal(t, test.wantElapsed, time.Since(start))
			})
		})
	}
}

func TestJitterStaysUnderItsBounds(t *testing.T) {
	backoff := retry.Jitter(time.Second, 3*time.Second)
	for range 100 {
		assert.Less(t, backoff(1), time.Second)
		assert.Less(t, backoff(50), 3*time.Second)
	}
}
