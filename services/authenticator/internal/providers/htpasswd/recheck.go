package htpasswd

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sekisho/sekisho/internal/retry"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

var errChanging = fmt.Errorf("%w: the file keeps changing", provider.ErrUnclear)

// untilStill waits for a file that has only just changed, so that a removal shows in the very next round.
var untilStill = retry.Policy{
	If:          func(err error) bool { return errors.Is(err, errChanging) },
	MaxAttempts: 10,
	Backoff:     retry.Constant(500 * time.Millisecond),
}

// Recheck implements provider.Rechecker.
func (f *cachedFile) Recheck(ctx context.Context, id string) (provider.Identity, error) {
	if err := untilStill.Do(ctx, func() error { return f.findUser(id) }); err != nil {
		return provider.Identity{}, err
	}
	return provider.Identity{ID: id}, nil
}

// findUser returns nil if the user could log in. It takes them for gone only if the file is whole, because most
// programs rewrite a file in place, and until they finish it lacks the later users.
func (f *cachedFile) findUser(user string) error {
	table, err := f.load()
	if err != nil {
		return err
	}
	// The way to lock a user is to make their hash invalid, for example with a "!" in front.
	_, valid := costOf(table.Hash(user))
	switch {
	case valid:
		return nil
	case !table.hasEntries:
		return fmt.Errorf("%w: %s has no entries", provider.ErrUnclear, f.path)
	case table.looksCut:
		return fmt.Errorf("%w: %s seems half-written, since it ends in the middle of a line", provider.ErrUnclear, f.path)
	case !f.isStill(table):
		return errChanging
	default:
		return provider.ErrRejected
	}
}
