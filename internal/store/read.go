package store

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sekisho/sekisho/internal/telemetry"
)

// maxReads is the most keys in one read from etcd. It leaves room for the generation, and it is even so that
// keys which are asked for in pairs stay together when a long read is split.
const maxReads = maxOps - 2

// Reader is a Store, a View or a Txn.
type Reader interface {
	// Get reads the keys. Up to 126 of them are read at a single revision.
	Get(ctx context.Context, keys ...Key) (Result, error)
}

// Result is what a read found.
type Result struct {
	// found has every key that was read, with no entries for one that does not exist. The callers of a batch share it.
	found map[Key][]Entry
}

// Entry returns what is stored at a key that was read.
func (r Result) Entry(key Key) Entry {
	entries := r.Entries(key)
	if len(entries) == 0 {
		return Entry{}
	}
	return entries[0]
}

// Entries returns the entries below a prefix that was read, in key order and without their values.
func (r Result) Entries(prefix Key) []Entry {
	entries, wasRead := r.found[prefix]
	if !wasRead {
		// Answering "nothing is there" would hide the mistake.
		panic(fmt.Sprintf("store: a key of the table %q was used without being read", prefix.Table()))
	}
	return entries
}

// Get reads one key.
func Get(ctx context.Context, from Reader, key Key) (Entry, error) {
	result, err := from.Get(ctx, key)
	if err != nil {
		return Entry{}, err
	}
	return result.Entry(key), nil
}

// Get implements Reader. It is linearizable: it reflects every write that finished before it was called.
func (s *Store) Get(ctx context.Context, keys ...Key) (Result, error) {
	if len(keys) > 0 && len(keys) <= maxReads {
		return s.reads.Do(ctx, keys, readWeight(keys))
	}
	found := make(map[Key][]Entry, len(keys))
	for chunk := range slices.Chunk(keys, maxReads) {
		result, err := s.reads.Do(ctx, chunk, readWeight(chunk))
		if err != nil {
			return Result{}, err
		}
		for _, key := range chunk {
			found[key] = result.Entries(key)
		}
	}
	return Result{found: found}, nil
}

// readWeight is the room that a read takes in a batch. A long key counts as several, so that one caller cannot make
// the batch too large for etcd, and so fail the others.
func readWeight(keys []Key) int {
	const bytesPerKey = maxBatchBytes / maxOps
	weight := len(keys)
	for _, key := range keys {
		weight += len(key) / bytesPerKey
	}
	return weight
}

// readBatch answers many callers at one revision, reading each distinct key once.
func (s *Store) readBatch(ctx context.Context, requests [][]Key) ([]Result, error) {
	found := make(map[Key][]Entry, 2*len(requests))
	var distinct []Key
	for _, keys := range requests {
		for _, key := range keys {
			if _, seen := found[key]; !seen {
				found[key] = nil
				distinct = append(distinct, key)
			}
		}
	}
	if err := s.readThroughCache(ctx, distinct, found); err != nil {
		return nil, err
	}
	return slices.Repeat([]Result{{found: found}}, len(requests)), nil
}

// readThroughCache reads the keys into found. It takes what it can from the cache, and checks that against the
// generation that etcd returns with the rest.
func (s *Store) readThroughCache(ctx context.Context, keys []Key, found map[Key][]Entry) error {
	cachedGeneration, misses := s.cache.get(keys, found)
	generation, err := s.readFromEtcd(ctx, misses, found)
	if err != nil {
		return err
	}
	usedCache := len(misses) < len(keys)
	if !usedCache || generation == cachedGeneration {
		return nil
	}
	// The cache was out of date. All the keys are read again, so that they come from one revision.
	_, err = s.readFromEtcd(ctx, keys, found)
	return err
}

// readFromEtcd reads the keys into found, and the generation with them, in one transaction. It fills the cache.
func (s *Store) readFromEtcd(ctx context.Context, keys []Key, found map[Key][]Entry) (generation, error) {
	ops := make([]clientv3.Op, 0, len(keys)+1)
	for _, key := range keys {
		ops = append(ops, s.getOp(key))
	}
	ops = append(ops, s.getOp(generationKey))

	sentAt := time.Now()
	reply, err := s.send(ctx, ops, resendIfUnanswered)
	telemetry.Etcd("read", len(ops), err)
	if err != nil {
		return noGeneration, translate(err)
	}

	for i, key := range keys {
		found[key] = s.entries(reply.Responses[i].GetResponseRange().GetKvs())
	}
	current := generationOf(reply.Responses[len(keys)].GetResponseRange().GetKvs())
	s.cache.fill(current, sentAt, keys, found)
	return current, nil
}

func (s *Store) getOp(key Key) clientv3.Op {
	if prefix, isHead := strings.CutSuffix(s.path(key), headSuffix); isHead {
		return clientv3.OpGet(prefix, clientv3.WithPrefix(), clientv3.WithKeysOnly(), clientv3.WithLimit(HeadSize))
	}
	if key.isPrefix() {
		return clientv3.OpGet(s.path(key), clientv3.WithPrefix(), clientv3.WithKeysOnly())
	}
	return clientv3.OpGet(s.path(key))
}

func (s *Store) entries(pairs []*mvccpb.KeyValue) []Entry {
	entries := make([]Entry, len(pairs))
	for i, pair := range pairs {
		entries[i] = Entry{
			Key:      Key(pair.GetKey()[len(s.prefix):]),
			Value:    recordIn(pair.GetValue()),
			Revision: Revision(pair.GetModRevision()),
		}
	}
	return entries
}
