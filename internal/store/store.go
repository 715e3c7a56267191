package store

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sekisho/sekisho/internal/batch"
)

const (
	// Format is the version of the key layout and the records.
	Format = 1

	formatKey Key = "format"

	// timeout bounds one call to etcd. It outlasts a leader election.
	timeout = 5 * time.Second
	// maxOps is etcd's default limit on the operations of a transaction.
	maxOps = 128
)

// ErrFormat means that the records were written in a format that this version cannot read.
var ErrFormat = errors.New("unknown storage format")

// Store is one service's part of etcd.
type Store struct {
	client *clientv3.Client
	prefix string
	leases leases
	cache  cache

	reads *batch.Batcher[[]Key, Result]
	// Commits are batched in three queues. See queueFor.
	idempotentCommits *commitQueue
	deleteOnlyCommits *commitQueue
	otherCommits      *commitQueue
}

func newStore(client *clientv3.Client, prefix string) *Store {
	s := &Store{client: client, prefix: prefix, leases: leases{client: client}}
	s.reads = &batch.Batcher[[]Key, Result]{Run: s.readBatch, Capacity: maxReads, Timeout: timeout}
	s.idempotentCommits = s.newCommitQueue()
	s.deleteOnlyCommits = s.newCommitQueue()
	s.otherCommits = s.newCommitQueue()
	return s
}

// Open returns the store below prefix. It checks the format version, or sets it if the store is new.
func Open(ctx context.Context, client *clientv3.Client, prefix string) (*Store, error) {
	s := newStore(client, prefix)
	_, err := s.Update(ctx, func(tx *Txn) error {
		format, err := Get(ctx, tx, formatKey)
		if err != nil {
			return err
		}
		if !format.Exists() {
			putFormat(tx)
			return nil
		}
		return s.checkFormat(string(format.Value))
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

func putFormat(tx *Txn) {
	tx.PutEntry(Entry{Key: formatKey, Value: []byte(strconv.Itoa(Format))})
}

func (s *Store) checkFormat(stored string) error {
	if stored == formatRestoring {
		return errors.New("a restore into this etcd has not finished; let it, or run it again")
	}
	if stored != strconv.Itoa(Format) {
		return fmt.Errorf("%w: %s is %q, and this version of Sekisho reads %d; run a newer one",
			ErrFormat, s.path(formatKey), stored, Format)
	}
	return nil
}

// Ping reports whether etcd can answer a read.
func (s *Store) Ping(ctx context.Context) error {
	_, err := s.Get(ctx, formatKey)
	return err
}

// path is the key as etcd sees it.
func (s *Store) path(key Key) string {
	return s.prefix + string(key)
}
