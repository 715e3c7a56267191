package usage

import (
	"context"
	"time"

	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/internal/sweep"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

// Through turns the sweep of the records into one of the index, so that it can be run on one owner's.
func (i Index) Through(records *store.Store, task sweep.Task) sweep.Task {
	return sweep.Task{Table: i.Table, DeleteDead: func(ctx context.Context, entries []store.Entry) error {
		return i.LoadRecords(ctx, records, entries, func(found []store.Entry) error {
			return task.DeleteDead(ctx, found)
		})
	}}
}

// SweepTask deletes the index entries that have outlived their records, which they can by being on another lease.
func (i Index) SweepTask(records *store.Store, now func() time.Time) sweep.Task {
	return sweep.Task{Table: i.Table, DeleteDead: func(ctx context.Context, entries []store.Entry) error {
		orphans, err := i.orphans(ctx, records, entries, now())
		if err != nil {
			return err
		}
		_, err = records.Update(ctx, func(tx *store.Txn) error {
			for _, key := range orphans {
				tx.Delete(key)
			}
			return nil
		})
		return err
	}}
}

// orphans returns the keys of the entries whose records are gone, by the key that each record had. An ID is never used
// again, so none can come back.
func (i Index) orphans(ctx context.Context, from store.Reader, entries []store.Entry, now time.Time) (map[store.Key]store.Key, error) {
	orphans := map[store.Key]store.Key{}
	var suspects []store.Entry
	for _, entry := range entries {
		record, err := store.Decode[*recordpb.Usage](entry)
		if err != nil {
			return nil, err
		}
		if len(entry.Value) == 0 || hasExpired(record.Value, now) {
			suspects = append(suspects, entry)
			orphans[i.RecordKey(entry)] = entry.Key
		}
	}
	err := i.LoadRecords(ctx, from, suspects, func(found []store.Entry) error {
		for _, record := range found {
			delete(orphans, record.Key)
		}
		return nil
	})
	return orphans, err
}

func hasExpired(entry *recordpb.Usage, now time.Time) bool {
	return entry.GetExpireTime() != nil && !now.Before(entry.GetExpireTime().AsTime())
}
