package store

import (
	"context"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sekisho/sekisho/internal/batch"
)

const (
	// timeout bounds one call to etcd. It outlasts a leader election.
	timeout = 5 * time.Second
	// maxOps is etcd's default limit on the operations of a transaction.
	maxOps = 128
)

// Store is one service's part of etcd.
type Store struct {
	client *clientv3.Client
	prefix string
	leases leases
	cache  cache
	// quota is nil in a store whose writes only etcd itself limits.
	quota QuotaGuard
	// migrated is set once the store has been seen at Format, which it never leaves.
	migrated atomic.Bool

	reads *batch.Batcher[[]Key, Result]
	// Commits are batched in three queues. See queueFor.
	idempotentCommits *commitQueue
	deleteOnlyCommits *commitQueue
	otherCommits      *commitQueue
}

func newStore(client *clientv3.Client, prefix string) *Store {
	s := &Store{client: client, prefix: prefix, leases: leases{client: client, prefix: prefix}}
	s.reads = &batch.Batcher[[]Key, Result]{Run: s.readBatch, Capacity: maxReads, Timeout: timeout}
	s.idempotentCommits = s.newCommitQueue()
	s.deleteOnlyCommits = s.newCommitQueue()
	s.otherCommits = s.newCommitQueue()
	return s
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
