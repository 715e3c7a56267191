package store

import (
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
)

const (
	// generationKey is rewritten by every transaction that writes to a cached table.
	generationKey Key = "stamp"
	// maxCacheBytes holds about 130,000 users.
	maxCacheBytes = 48 << 20
)

var cachedTables = map[Table]bool{}

// CachedTable declares a table whose records are read far more often than any is written. Call it only to
// initialize a package's variables.
//
// The declaration is part of the storage format: a writer that did not know of it would leave the generation
// unchanged. For the same reason, the table's records cannot have leases.
func CachedTable(table Table) Table {
	cachedTables[table] = true
	return table
}

func (k Key) isCached() bool {
	return cachedTables[k.Table()]
}

// generation identifies one state of the cached tables.
type generation string

// noGeneration means that generationKey does not exist. Nothing is cached then.
const noGeneration generation = ""

// generationOf takes what etcd has at generationKey. Neither its value nor its revision would do alone: a write
// that is resent puts the same value twice, and an etcd restored from a snapshot counts the same revisions again.
func generationOf(pairs []*mvccpb.KeyValue) generation {
	if len(pairs) == 0 {
		return noGeneration
	}
	revision := Revision(pairs[0].GetModRevision())
	return generation(string(pairs[0].GetValue()) + revision.String())
}

// cache holds what keys of the cached tables contained under one generation, including that they did not exist.
//
// Only the store's one queue of reads calls get and fill, and it runs one batch at a time. So fill sees the
// generations in the order in which etcd had them, and never goes back to an older one.
type cache struct {
	mu         sync.Mutex
	generation generation
	entries    map[Key][]Entry
	bytes      int
	// confirmedAt is when the latest read that found this generation was sent. It is zero after a write by this
	// process, until a read that was sent after the write has returned.
	confirmedAt time.Time
	// writtenAt is when this process last finished a write to a cached table.
	writtenAt time.Time
}

// get copies what the cache has into found, and returns the keys that it lacks. What it copies is right only if
// etcd still has the generation that it returns, which the caller must check.
func (c *cache) get(keys []Key, found map[Key][]Entry) (cachedUnder generation, misses []Key) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, key := range keys {
		entries, hit := c.entries[key]
		if !hit {
			misses = append(misses, key)
			continue
		}
		found[key] = entries
	}
	return c.generation, misses
}

// getIfConfirmedAfter answers a read with no round trip, if the cache has all the keys and a read that was sent
// after the given time found its generation still current.
func (c *cache) getIfConfirmedAfter(after time.Time, keys []Key) (Result, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.confirmedAt.After(after) {
		return Result{}, false
	}
	found := make(map[Key][]Entry, len(keys))
	for _, key := range keys {
		entries, hit := c.entries[key]
		if !hit {
			return Result{}, false
		}
		found[key] = entries
	}
	return Result{found: found}, true
}

// fill takes in the outcome of a read from etcd: the generation that it found, when it was sent, and its keys.
func (c *cache) fill(current generation, sentAt time.Time, keys []Key, found map[Key][]Entry) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if current == noGeneration || current != c.generation {
		// The cache stays empty until a second read finds the same generation. During a run of writes it would
		// otherwise be out of date at every read, and cost each a second round trip.
		c.reset(current)
		return
	}
	// A read that was in flight during a write of this process may have missed it, so it confirms nothing.
	if sentAt.After(c.writtenAt) {
		c.confirmedAt = sentAt
	}
	for _, key := range keys {
		if key.isCached() {
			c.add(key, found[key])
		}
	}
	c.evict()
}

// invalidate is called after this process has written to a cached table. Views then ask etcd again, and so see
// the write.
func (c *cache) invalidate() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.confirmedAt = time.Time{}
	c.writtenAt = time.Now()
}

func (c *cache) reset(current generation) {
	c.generation = current
	c.confirmedAt = time.Time{}
	c.entries = nil
	c.bytes = 0
}

func (c *cache) add(key Key, entries []Entry) {
	if _, present := c.entries[key]; present {
		return
	}
	if c.entries == nil {
		c.entries = map[Key][]Entry{}
	}
	c.entries[key] = entries
	c.bytes += cachedSize(key, entries)
}

// evict drops entries until the cache is within its limit. A map's order makes the choice random.
func (c *cache) evict() {
	for key, entries := range c.entries {
		if c.bytes <= maxCacheBytes {
			return
		}
		c.bytes -= cachedSize(key, entries)
		delete(c.entries, key)
	}
}

// cachedSize estimates the memory that a key takes in the cache.
func cachedSize(key Key, entries []Entry) int {
	const (
		mapSlotBytes = 64
		entryBytes   = 48
	)
	size := mapSlotBytes + len(key)
	for _, entry := range entries {
		size += entryBytes + len(entry.Key) + len(entry.Value)
	}
	// Whoever reads something large needs as much memory again to decode it and send it on. Charging more for it
	// leaves them room.
	const largeBytes = 32 << 10
	if size > largeBytes {
		return 4 * size
	}
	return size
}
