package retry

import (
	"context"
	"time"

	"github.com/sekisho/sekisho/internal/panics"
)

// Every calls step after each interval, until ctx ends. It reports only the first of a run of failures.
func Every(ctx context.Context, interval time.Duration, step func(context.Context) error, report func(error)) {
	ticks := time.NewTicker(interval)
	defer ticks.Stop()
	wasFailing := false
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticks.C:
		}
		err := panics.Catch(func() error { return step(ctx) })
		if err != nil && !wasFailing && ctx.Err() == nil {
			report(err)
		}
		wasFailing = err != nil
	}
}
