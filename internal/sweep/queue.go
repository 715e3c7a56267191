package sweep

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/panics"
	"github.com/sekisho/sekisho/internal/retry"
)

const (
	maxQueued       = 4096
	queueRetryDelay = 2 * time.Second
)

// Queue sweeps the records of one name at a time, as soon as it can. It is held in memory, so what it loses in a
// restart is left to the Sweeper.
type Queue struct {
	sweep func(ctx context.Context, name string) error
	log   *slog.Logger

	mu sync.Mutex
	// queued has the names that are in the channel.
	queued map[string]bool
	names  chan string
}

// NewQueue returns a Queue that calls sweep for each name.
func NewQueue(sweep func(ctx context.Context, name string) error, log *slog.Logger) *Queue {
	return &Queue{sweep: sweep, log: log, queued: map[string]bool{}, names: make(chan string, maxQueued)}
}

// Add queues a name, unless it is waiting already. It never blocks, and returns false if the queue is full.
func (q *Queue) Add(name string) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.queued[name] {
		return true
	}
	select {
	case q.names <- name:
		q.queued[name] = true
		return true
	default:
		return false
	}
}

// Run works through the queue until ctx ends.
func (q *Queue) Run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case name := <-q.names:
			q.sweepOne(ctx, name)
		}
	}
}

func (q *Queue) sweepOne(ctx context.Context, name string) {
	// A request that comes during the sweep may be about records that it has passed, and so is queued anew.
	q.mu.Lock()
	delete(q.queued, name)
	q.mu.Unlock()

	err := panics.Catch(func() error { return q.sweep(ctx, name) })
	switch {
	case err == nil || ctx.Err() != nil:
	case fault.Is(err, fault.Unavailable):
		q.Add(name)
		retry.Sleep(ctx, queueRetryDelay)
	default:
		q.log.WarnContext(ctx, "could not delete dead records", "owner", name, "error", err)
	}
}
