package tokens

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/sekisho/sekisho/internal/panics"
	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

// errNotActive means that a token is unknown, has expired or has been revoked. Each caller has its own words for that.
var errNotActive = errors.New("the token is not active")

// loadActive returns the token that is stored under digest, or errNotActive.
func (r *Resolver) loadActive(ctx context.Context, from store.Reader, digest string) (*Token, error) {
	token, err := r.loadUnlessDead(ctx, from, digest)
	if err != nil {
		return nil, err
	}
	if !token.isActive(r.now()) {
		return nil, errNotActive
	}
	return token, nil
}

// loadUnlessDead is loadActive that also returns a token which is suspended.
func (r *Resolver) loadUnlessDead(ctx context.Context, from store.Reader, digest string) (*Token, error) {
	record, err := store.Load[*recordpb.Token](ctx, from, table.Key(digest))
	if err != nil {
		return nil, err
	}
	if !record.Exists() {
		return nil, errNotActive
	}
	token := &Token{digest: digest, record: record}
	token.status, err = r.resolve(ctx, from, token.Authorization())
	if err != nil {
		return nil, err
	}
	if token.isDead(r.now()) {
		return nil, errNotActive
	}
	return token, nil
}

// loadAll returns the token, active or not, for each entry of the table or of an index. It is nil where there is none.
func (r *Resolver) loadAll(ctx context.Context, from store.Reader, entries []store.Entry) ([]*Token, error) {
	keys := make([]store.Key, len(entries))
	for i, entry := range entries {
		keys[i] = table.Key(digestIn(entry.Key))
	}
	found, err := from.Get(ctx, keys...)
	if err != nil {
		return nil, err
	}
	tokens := make([]*Token, len(entries))
	var existing []*Token
	for i, key := range keys {
		record, err := store.Decode[*recordpb.Token](found.Entry(key))
		if err != nil {
			return nil, err
		}
		if record.Exists() {
			tokens[i] = &Token{digest: digestIn(key), record: record}
			existing = append(existing, tokens[i])
		}
	}
	// One batch at a time, so that a long list does not fill the queue that validations wait in.
	for chunk := range slices.Chunk(existing, maxLoginsPerBatch) {
		if err := r.resolveTogether(ctx, from, chunk); err != nil {
			return nil, err
		}
	}
	return tokens, nil
}

// resolveTogether sets the status of each token. It resolves them concurrently so that they share round trips.
func (r *Resolver) resolveTogether(ctx context.Context, from store.Reader, tokens []*Token) error {
	var group errgroup.Group
	for _, token := range tokens {
		group.Go(func() error {
			return panics.Catch(func() (err error) {
				token.status, err = r.resolve(ctx, from, token.Authorization())
				return err
			})
		})
	}
	return group.Wait()
}
