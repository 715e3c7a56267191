package store

import "context"

// QuotaGuard keeps writes within etcd's quota. The package quota has the implementations.
type QuotaGuard interface {
	// Admit runs a write that adds about this many bytes to etcd, or refuses it.
	Admit(ctx context.Context, bytes int64, write func() error) error
}

// SetQuotaGuard puts every later change past a guard, unless it only deletes. Call it before the store is shared.
func (s *Store) SetQuotaGuard(guard QuotaGuard) { s.quota = guard }

// commitWithinQuota is commit for a change that the store's guard may refuse.
func (s *Store) commitWithinQuota(ctx context.Context, tx *Txn) (Revision, error) {
	if s.quota == nil || tx.onlyDeletes() {
		return s.commit(ctx, tx)
	}
	// etcd charges this much for each key, besides its bytes.
	const overheadBytes = 256
	var bytes int64
	for _, w := range tx.writes {
		bytes += int64(overheadBytes + len(s.prefix) + len(w.key) + len(w.value))
	}
	var revision Revision
	err := s.quota.Admit(ctx, bytes, func() (err error) {
		revision, err = s.commit(ctx, tx)
		return err
	})
	return revision, err
}
