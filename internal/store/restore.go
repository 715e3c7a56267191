package store

import (
	"context"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// HasRecords reports whether a restore would overwrite anything below prefix. The format version does not count,
// and nor does what an unfinished restore has left.
func HasRecords(ctx context.Context, client *clientv3.Client, prefix string) (bool, error) {
	s := newStore(client, prefix)
	format, err := Get(ctx, s, formatKey)
	if err != nil {
		return false, err
	}
	if formatState(format.Value) == stateRestoring {
		return false, nil
	}
	// Of two keys, at least one is not the format version.
	entries, _, err := s.Scan(ctx, "", "", 2)
	if err != nil {
		return false, err
	}
	for _, entry := range entries {
		if entry.Key != formatKey {
			return true, nil
		}
	}
	return false, nil
}

// BeginRestore deletes all that is below prefix, and returns the store to fill, which writes the newest format.
func BeginRestore(ctx context.Context, client *clientv3.Client, prefix string) (*Store, error) {
	s := newStore(client, prefix)
	format := s.path(formatKey)
	// etcd does not let a transaction delete and put the same key, so the deletions go around the format version.
	deleteBefore := clientv3.OpDelete(prefix, clientv3.WithRange(format))
	deleteAfter := clientv3.OpDelete(format+"\x00", clientv3.WithRange(clientv3.GetPrefixRangeEnd(prefix)))
	_, err := client.Txn(ctx).Then(deleteBefore, clientv3.OpPut(format, string(stateRestoring)), deleteAfter).Commit()
	if err != nil {
		return nil, translate(err)
	}
	s.migrated.Store(true)
	return s, nil
}

// FinishRestore lets servers open the store.
func (s *Store) FinishRestore(ctx context.Context) error {
	_, err := s.Update(ctx, func(tx *Txn) error {
		putState(tx, stateFormat2)
		return nil
	})
	return err
}

// EntryOfBackup returns the entry for a record of a backup. A server of release 1 that was left running through the
// migration backs up records as etcd holds them, with the marker of format 2.
func EntryOfBackup(key string, value []byte) Entry {
	return Entry{Key: Key(key), Value: recordIn(value)}
}
