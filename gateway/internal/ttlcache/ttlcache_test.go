package ttlcache_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/gateway/internal/ttlcache"
)

func TestCache(t *testing.T) {
	var now time.Time
	var fetches int
	var failure error
	cache := ttlcache.New(time.Minute, func() time.Time { return now }, func(context.Context) (int, error) {
		fetches++
		return fetches, failure
	})
	get := func() int {
		value, err := cache.Get(t.Context())
		require.NoError(t, err)
		return value
	}

	assert.Equal(t, 1, get())
	now = now.Add(time.Minute - 1)
	assert.Equal(t, 1, get(), "within the TTL")
	now = now.Add(1)
	assert.Equal(t, 2, get(), "after the TTL")

	now = now.Add(time.Minute)
	failure = errors.New("the service is down")
	_, err := cache.Get(t.Context())
	require.ErrorIs(t, err, failure)
	assert.Equal(t, 2, cache.GetOrStale(t.Context()))

	failure = nil
	assert.Equal(t, 5, get(), "an error is not cached")
}
