package usage

import (
	"context"
	"errors"
	"time"

	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

// tally adds up the records of one owner that have not expired.
type tally struct {
	owner Owner
	limit int64
	now   time.Time
	// current is of the owner's present generation, and revoked of earlier ones.
	current int64
	revoked int64
}

func (t *tally) add(entry *recordpb.Usage) {
	switch {
	case hasExpired(entry, t.now):
	case entry.GetGeneration() == t.owner.generation:
		t.current += entry.GetBytes()
	default:
		t.revoked += entry.GetBytes()
	}
}

// bytes forgives revoked records only up to twice the limit, so that nobody can outrun the sweep by revoking and
// filling in turn.
func (t *tally) bytes() int64 {
	return t.current + max(t.revoked-t.limit-t.limit, 0)
}

const countTimeout = 30 * time.Second

// errFarOver ends a count early. Release 1 let a user store any amount.
var errFarOver = errors.New("the owner is far over the limit")

// count returns how many bytes the owner has in etcd. Far beyond the limit, it may return too few.
func (m *Meter) count(ctx context.Context, owner Owner, limit int64) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, countTimeout)
	defer cancel()
	indexes, err := m.indexesWith(ctx, owner)
	if err != nil {
		return 0, err
	}
	sum := &tally{owner: owner, limit: limit, now: m.now()}
	for _, index := range indexes {
		err := m.store.WalkSmall(ctx, index.Table.Prefix(owner.Name), func(entries []store.Entry) error {
			if err := m.addPage(ctx, sum, index, entries); err != nil {
				return err
			}
			if sum.bytes()-limit > reserveOf(limit) {
				return errFarOver
			}
			return nil
		})
		if errors.Is(err, errFarOver) {
			break
		}
		if err != nil {
			return 0, err
		}
	}
	return sum.bytes(), nil
}

// indexesWith returns the indexes in which the owner has an entry. Most are empty for most owners, and this one read
// shares its round trip with other callers, which a scan of each could not.
func (m *Meter) indexesWith(ctx context.Context, owner Owner) ([]Index, error) {
	heads := make([]store.Key, len(m.indexes))
	for i, index := range m.indexes {
		heads[i] = index.Table.Prefix(owner.Name).Head()
	}
	found, err := m.store.Get(ctx, heads...)
	if err != nil {
		return nil, err
	}
	var indexes []Index
	for i, index := range m.indexes {
		if len(found.Entries(heads[i])) > 0 {
			indexes = append(indexes, index)
		}
	}
	return indexes, nil
}

func (m *Meter) addPage(ctx context.Context, sum *tally, index Index, entries []store.Entry) error {
	var unmeasured []store.Entry
	for _, entry := range entries {
		if len(entry.Value) == 0 && index.Measure != nil {
			unmeasured = append(unmeasured, entry)
			continue
		}
		record, err := store.Decode[*recordpb.Usage](entry)
		if err != nil {
			return err
		}
		sum.add(record.Value)
	}
	return index.LoadRecords(ctx, m.store, unmeasured, func(records []store.Entry) error {
		for _, record := range records {
			entry, err := index.Measure(record)
			if err != nil {
				return err
			}
			sum.add(entry)
		}
		return nil
	})
}
