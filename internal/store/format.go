package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sekisho/sekisho/internal/fault"
)

const (
	// Format is the version of the key layout and the records. A new store begins with it.
	Format = 2
	// OldestFormat is the earliest version that can still be opened, and migrated.
	OldestFormat = 1

	formatKey Key = "format"
)

// formatState is what is stored at formatKey. Release 1 refuses to start on any but stateFormat1.
type formatState string

const (
	stateFormat1 formatState = "1"
	// stateMigrating has records written in format 2, while some may still be in format 1.
	stateMigrating formatState = "migrating to 2"
	stateFormat2   formatState = "2"
	// stateRestoring keeps any server from starting on half of a restore.
	stateRestoring formatState = "restoring"
)

// ErrFormat means that the records were written in a format that this version cannot read.
var ErrFormat = errors.New("unknown storage format")

// ErrNotMigrated returns the refusal of something that a replica of release 1 would undermine.
func ErrNotMigrated(what string) error {
	return fault.New(fault.MigrationNeeded,
		`%s needs storage format %d; run "sekisho migrate" once every replica is of this version`, what, Format)
}

// Open returns the store below prefix. It checks the format version, or sets it if the store is new.
func Open(ctx context.Context, client *clientv3.Client, prefix string) (*Store, error) {
	s := newStore(client, prefix)
	_, err := s.Update(ctx, func(tx *Txn) error {
		if tx.state == "" {
			putState(tx, stateFormat2)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Migrated reports whether the store is wholly at Format, so that no replica of release 1 can use it. Whatever such
// a replica would undermine must stay off until then. Once it has been true, it costs no read.
func (s *Store) Migrated(ctx context.Context) (bool, error) {
	state, err := s.readState(ctx, s)
	if err != nil {
		return false, err
	}
	return state == stateFormat2, nil
}

// RequireMigrated refuses something that needs Format, unless the store is Migrated. what is the subject of the message.
func (s *Store) RequireMigrated(ctx context.Context, what string) error {
	migrated, err := s.Migrated(ctx)
	if err != nil {
		return err
	}
	if !migrated {
		return ErrNotMigrated(what)
	}
	return nil
}

// CurrentFormat returns the version that records are being written in.
func (s *Store) CurrentFormat(ctx context.Context) (int32, error) {
	state, err := s.readState(ctx, s)
	if err != nil {
		return 0, err
	}
	return state.format(), nil
}

// Format returns the version that the transaction writes its records in. It changes as soon as a migration begins.
func (tx *Txn) Format() int32 { return tx.state.format() }

func (state formatState) format() int32 {
	if state == stateFormat1 {
		return OldestFormat
	}
	return Format
}

// readState returns the state of a store that may be used, or "" for a new one.
func (s *Store) readState(ctx context.Context, from Reader) (formatState, error) {
	if s.migrated.Load() {
		return stateFormat2, nil
	}
	entry, err := Get(ctx, from, formatKey)
	if err != nil {
		return "", err
	}
	state := formatState(entry.Value)
	switch {
	case state == stateFormat2:
		s.migrated.Store(true)
		return state, nil
	case state == stateFormat1, state == stateMigrating, !entry.Exists():
		return state, nil
	case state == stateRestoring:
		return "", errors.New("a restore into this etcd has not finished; let it, or run it again")
	default:
		return "", fmt.Errorf("%w: %s is %q, and this version of Sekisho reads %d to %d; run a newer one",
			ErrFormat, s.path(formatKey), state, OldestFormat, Format)
	}
}

func putState(tx *Txn, state formatState) {
	tx.PutEntry(Entry{Key: formatKey, Value: []byte(state)})
}

// format2Marker goes before each record of format 2. No protobuf message starts with it, so a replica of release 1
// that was left running fails on the record, and cannot overlook what the record says.
const format2Marker = "\x00"

// storedValue returns the bytes that etcd is to hold for a write. An empty record stays empty.
func (tx *Txn) storedValue(w write) string {
	if tx.Format() == OldestFormat || len(w.value) == 0 || w.key == formatKey {
		return string(w.value)
	}
	return format2Marker + string(w.value)
}

// recordIn reverses storedValue, for a record of either format.
func recordIn(stored []byte) []byte {
	return bytes.TrimPrefix(stored, []byte(format2Marker))
}
