package tokens

import (
	"context"
	"time"

	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/internal/sweep"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/usage"
)

// idleGrace keeps a token that has just idled out, since a use that came in time may still be on its way to etcd.
const idleGrace = 10 * time.Second

// SweepTask deletes the tokens that are dead, with their index entries.
func (m *Manager) SweepTask() sweep.Task {
	return sweep.Task{Table: table, DeleteDead: m.deleteDead}
}

func (m *Manager) deleteDead(ctx context.Context, entries []store.Entry) error {
	now := m.now()
	tokens, err := m.resolver.decodeAll(ctx, m.store.NewView(), entries)
	if err != nil {
		return err
	}
	_, err = m.store.Update(ctx, func(tx *store.Txn) error {
		for _, token := range tokens {
			if token.isDead(now) && !token.hasJustIdledOut(now) {
				remove(tx, token.digest, token.Authorization())
				m.meter.Swept(tx, usage.OwnerOf(token.Authorization()))
			}
		}
		return nil
	})
	return err
}

func (t *Token) hasJustIdledOut(now time.Time) bool {
	return hasPassed(t.idleTime(), now) && !hasPassed(t.idleTime(), now.Add(-idleGrace))
}

// HaveEnded reports, for each authorization, whether it can never be valid again. One that is suspended has not ended.
func (r *Resolver) HaveEnded(ctx context.Context, from store.Reader, authorizations []*Authorization) ([]bool, error) {
	statuses, err := r.resolveAll(ctx, from, authorizations)
	if err != nil {
		return nil, err
	}
	ended := make([]bool, len(statuses))
	for i, status := range statuses {
		ended[i] = status.hasEnded()
	}
	return ended, nil
}
