// Package batch lets concurrent callers share one round trip.
//
// Nobody waits for a batch to fill: work starts at once, and gathers only while a batch is
// under way. An item never joins a batch that has started, so its result is as fresh as a call of its own.
package batch

import (
	"context"
	"fmt"
	"runtime"
	"sync"
	"time"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/panics"
)

// maxWaiting bounds the queue, so that overload gets a quick refusal.
const maxWaiting = 4096

// Batcher gathers items and runs them together. Set its exported fields before the first Do.
type Batcher[In, Out any] struct {
	// Run returns one result for each item, in order.
	Run func(ctx context.Context, items []In) ([]Out, error)
	// Capacity is the most weight in a batch. An item that is heavier goes alone.
	Capacity int
	// Timeout bounds each Run. No caller's context does, since the others still want their answers.
	Timeout time.Duration

	mu      sync.Mutex
	queue   []*batch[In, Out]
	waiting int
	// draining is true while a goroutine is running the queue.
	draining bool
}

type batch[In, Out any] struct {
	items   []In
	weight  int
	done    chan struct{}
	results []Out
	err     error
}

// Do runs the item as part of a batch.
func (b *Batcher[In, Out]) Do(ctx context.Context, item In, weight int) (Out, error) {
	var none Out
	if err := ctx.Err(); err != nil {
		return none, err
	}
	joined, index := b.join(item, weight)
	if joined == nil {
		return none, fault.New(fault.Unavailable, "the server is overloaded: %d requests are waiting; try again", maxWaiting)
	}
	select {
	case <-joined.done:
		if joined.err != nil {
			return none, joined.err
		}
		return joined.results[index], nil
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

// join adds the item to the newest queued batch, or starts another. It returns nil when the queue is full.
func (b *Batcher[In, Out]) join(item In, weight int) (joined *batch[In, Out], index int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.waiting >= maxWaiting {
		return nil, 0
	}
	if len(b.queue) == 0 || b.queue[len(b.queue)-1].weight+weight > b.Capacity {
		b.queue = append(b.queue, &batch[In, Out]{done: make(chan struct{})})
	}
	joined = b.queue[len(b.queue)-1]
	joined.items = append(joined.items, item)
	joined.weight += weight
	b.waiting++
	if !b.draining {
		b.draining = true
		go b.drain()
	}
	return joined, len(joined.items) - 1
}

// drain runs the queued batches, one at a time, until there are none.
func (b *Batcher[In, Out]) drain() {
	for {
		// Callers that are ready to run get to join first. An idle server has none, and loses no time.
		runtime.Gosched()
		next := b.take()
		if next == nil {
			return
		}
		if timedOut := b.run(next); timedOut {
			b.failQueued()
		}
		close(next.done)
	}
}

// failQueued fails all that is waiting. Each batch would otherwise wait out a timeout of its own, one after another.
func (b *Batcher[In, Out]) failQueued() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, waiting := range b.queue {
		waiting.err = fault.New(fault.Unavailable, "an earlier request got no answer in %s; try again", b.Timeout)
		close(waiting.done)
	}
	b.queue = nil
	b.waiting = 0
}

// take returns the oldest batch, or nil when there is none and the draining ends.
func (b *Batcher[In, Out]) take() *batch[In, Out] {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.queue) == 0 {
		b.draining = false
		return nil
	}
	next := b.queue[0]
	b.queue[0] = nil
	b.queue = b.queue[1:]
	b.waiting -= len(next.items)
	return next
}

func (b *Batcher[In, Out]) run(next *batch[In, Out]) (timedOut bool) {
	ctx, cancel := context.WithTimeout(context.Background(), b.Timeout)
	defer cancel()
	next.err = panics.Catch(func() error {
		results, err := b.Run(ctx, next.items)
		if err != nil {
			return err
		}
		if len(results) != len(next.items) {
			return fmt.Errorf("got %d results for %d items", len(results), len(next.items))
		}
		next.results = results
		return nil
	})
	return ctx.Err() != nil
}
