package store

import (
	"context"
	"time"
)

// View is a Reader for one request that reads several times. Its reads reflect every write that finished before
// the View was made, and every write of this process. That is all that a request needs in order to be linearizable.
//
// It is weaker than Store.Get, which reflects every write before each call, and so it is cheaper: once any read has
// confirmed the cache's generation, keys that are in the cache cost no round trip. A View is not a snapshot, and a
// later read may see later writes. It must not outlive its request.
type View struct {
	store  *Store
	madeAt time.Time
}

// NewView returns a View for a request that has arrived.
func (s *Store) NewView() View {
	return View{store: s, madeAt: time.Now()}
}

// Get implements Reader.
func (v View) Get(ctx context.Context, keys ...Key) (Result, error) {
	if result, ok := v.store.cache.getIfConfirmedAfter(v.madeAt, keys); ok {
		return result, nil
	}
	return v.store.Get(ctx, keys...)
}
