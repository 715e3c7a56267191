package usage

import (
	"context"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

// Index lists the records of a table by their owner. The record at <Records>/<id> has an entry at <Table>/<owner>/<id>.
type Index struct {
	Table   store.Table
	Records store.Table
	// Measure returns the entry that a record would have today. Only an index that release 1 wrote to needs it.
	Measure func(record store.Entry) (*recordpb.Usage, error)
}

// Record is a record of an Index's table. Its Expiry is zero for never.
type Record struct {
	Owner  Owner
	ID     string
	Value  proto.Message
	Expiry time.Time
}

// Usage returns the record's index entry.
func (r Record) Usage() *recordpb.Usage {
	// It stands for the prefixes of the two keys, the index entry's value, and what etcd keeps with each key.
	const overheadBytes = 220
	entry := &recordpb.Usage{
		Bytes:      int64(overheadBytes + len(r.Owner.Name) + 2*len(r.ID) + proto.Size(r.Value)),
		Generation: r.Owner.generation,
	}
	if !r.Expiry.IsZero() {
		entry.ExpireTime = timestamppb.New(r.Expiry)
	}
	return entry
}

// Put writes a record and its index entry, whatever the limit. It is for one that was admitted before.
func (i Index) Put(tx *store.Txn, record Record) {
	i.put(tx, record, record.Usage())
}

func (i Index) put(tx *store.Txn, record Record, entry *recordpb.Usage) {
	tx.PutUntil(i.Records.Key(record.ID), record.Value, record.Expiry)
	tx.PutUntil(i.Table.Key(record.Owner.Name, record.ID), entry, record.Expiry)
}

// PutEntry writes only the index entry, whatever the limit. It is for an Index with no Records, whose caller stores
// the record elsewhere.
func (i Index) PutEntry(tx *store.Txn, record Record) {
	tx.PutUntil(i.Table.Key(record.Owner.Name, record.ID), record.Usage(), record.Expiry)
}

// DeleteEntry undoes PutEntry.
func (i Index) DeleteEntry(tx *store.Txn, ownerName, id string) {
	tx.Delete(i.Table.Key(ownerName, id))
}

// Delete deletes a record and its index entry.
func (i Index) Delete(tx *store.Txn, owner Owner, id string) {
	tx.Delete(i.Records.Key(id))
	tx.Delete(i.Table.Key(owner.Name, id))
}

// RecordKey returns the key of the record that an index entry stands for.
func (i Index) RecordKey(entry store.Entry) store.Key {
	return i.Records.Key(entry.Key.Parts()[1])
}

// RecordsPerRead is how many records may be read together when their sizes are unknown. One from release 1 can
// have 64 KiB.
const RecordsPerRead = 32

// LoadRecords hands visit the records that some index entries stand for, a few at a time. It leaves out any that is gone.
func (i Index) LoadRecords(ctx context.Context, from store.Reader, entries []store.Entry, visit func([]store.Entry) error) error {
	for chunk := range slices.Chunk(entries, RecordsPerRead) {
		keys := make([]store.Key, len(chunk))
		for n, entry := range chunk {
			keys[n] = i.RecordKey(entry)
		}
		found, err := from.Get(ctx, keys...)
		if err != nil {
			return err
		}
		var records []store.Entry
		for _, key := range keys {
			records = append(records, found.Entries(key)...)
		}
		if err := visit(records); err != nil {
			return err
		}
	}
	return nil
}
