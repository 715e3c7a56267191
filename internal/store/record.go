package store

import (
	"context"
	"fmt"
	"strconv"

	"google.golang.org/protobuf/proto"
)

// Revision counts etcd's changes. A record's revision is that of its last write. Zero means that there is no record.
type Revision int64

// String is the revision as a resource version.
func (r Revision) String() string {
	return strconv.FormatInt(int64(r), 10)
}

// Entry is a key and the bytes stored there. The zero Entry means that nothing is stored.
// Callers share Value and must not change it.
type Entry struct {
	Key      Key
	Value    []byte
	Revision Revision
}

// Exists reports whether something is stored.
func (e Entry) Exists() bool { return e.Key != "" }

// Record is a decoded entry. When there is none, Value is nil, which protobuf getters accept.
type Record[M proto.Message] struct {
	Key      Key
	Value    M
	Revision Revision
}

// Exists reports whether there is such a record.
func (r Record[M]) Exists() bool { return r.Revision != 0 }

// Load reads and decodes one record.
func Load[M proto.Message](ctx context.Context, from Reader, key Key) (Record[M], error) {
	entry, err := Get(ctx, from, key)
	if err != nil {
		return Record[M]{}, err
	}
	return Decode[M](entry)
}

// Decode decodes an entry. One that does not exist gives a record that does not exist.
func Decode[M proto.Message](entry Entry) (Record[M], error) {
	if !entry.Exists() {
		return Record[M]{}, nil
	}
	var zero M
	value, _ := zero.ProtoReflect().Type().New().Interface().(M)
	if err := proto.Unmarshal(entry.Value, value); err != nil {
		return Record[M]{}, fmt.Errorf("decoding the record at %q: %w", entry.Key, err)
	}
	return Record[M]{Key: entry.Key, Value: value, Revision: entry.Revision}, nil
}
