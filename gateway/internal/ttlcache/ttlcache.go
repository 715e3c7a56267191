// Package ttlcache keeps a service's reply for a fixed time. It is for settings, and never for whether a token or
// a login is valid.
package ttlcache

import (
	"context"
	"sync/atomic"
	"time"
)

// Cache holds one value. It is safe for concurrent use.
type Cache[T any] struct {
	ttl    time.Duration
	now    func() time.Time
	fetch  func(context.Context) (T, error)
	latest atomic.Pointer[entry[T]]
}

type entry[T any] struct {
	value     T
	fetchedAt time.Time
}

// New returns an empty cache.
func New[T any](ttl time.Duration, now func() time.Time, fetch func(context.Context) (T, error)) *Cache[T] {
	return &Cache[T]{ttl: ttl, now: now, fetch: fetch}
}

// Get returns the value, and fetches it if it has expired. An error is not cached.
func (c *Cache[T]) Get(ctx context.Context) (T, error) {
	if latest := c.latest.Load(); latest != nil && c.now().Sub(latest.fetchedAt) < c.ttl {
		return latest.value, nil
	}
	value, err := c.fetch(ctx)
	if err != nil {
		var zero T
		return zero, err
	}
	c.latest.Store(&entry[T]{value: value, fetchedAt: c.now()})
	return value, nil
}

// GetOrStale is Get for a caller that would rather have an expired value than none. If no fetch has ever succeeded,
// it returns the zero value.
func (c *Cache[T]) GetOrStale(ctx context.Context) T {
	value, err := c.Get(ctx)
	if latest := c.latest.Load(); err != nil && latest != nil {
		return latest.value
	}
	return value
}
