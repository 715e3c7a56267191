package store

import (
	"cmp"
	"context"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/telemetry"
)

// maxScanBytes is where a scan stops. The entry that crosses it is the last.
const maxScanBytes = 1 << 20

// Scan returns up to limit entries below prefix, in key order, starting past the key after, which may be empty.
// It returns fewer if they are large, but at least one if there is any.
func (s *Store) Scan(ctx context.Context, prefix, after Key, limit int) (entries []Entry, more bool, err error) {
	return s.ScanAt(ctx, 0, prefix, after, limit)
}

// ScanAt is Scan as things were at a revision, or as they are when that is zero.
func (s *Store) ScanAt(ctx context.Context, at Revision, prefix, after Key, limit int) (entries []Entry, more bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	// The first possible key past another is that key with a zero byte added.
	start := s.path(max(prefix, after+"\x00"))
	end := clientv3.GetPrefixRangeEnd(s.path(prefix))

	page := &scanPage{limit: limit}
	err = s.streamRange(withReplyLimit(ctx), start, end, at, page)
	if status.Code(err) == codes.Unimplemented || isOverReplyLimit(err) {
		// etcd has no streaming read before 3.7, and cannot be asked for smaller chunks.
		page = &scanPage{limit: limit}
		err = s.getRange(ctx, start, end, at, page)
	}
	telemetry.Etcd("scan", len(page.entries), err)
	if isEtcdError(err, rpctypes.ErrCompacted) {
		return nil, false, fault.New(fault.Conflict, "etcd has compacted the revision that this read began at; start again")
	}
	if err != nil {
		return nil, false, translate(err)
	}
	return page.entries, page.more, nil
}

// scanPage gathers the result of a scan.
type scanPage struct {
	limit   int
	entries []Entry
	bytes   int
	// more is set by the first entry that there is no room for.
	more bool
}

func (p *scanPage) add(entries []Entry) {
	for _, entry := range entries {
		if len(p.entries) == p.limit || p.bytes >= maxScanBytes {
			p.more = true
			return
		}
		p.entries = append(p.entries, entry)
		p.bytes += len(entry.Key) + len(entry.Value)
	}
}

// streamRange reads until the page is full, and then cancels the stream. It gives etcd no limit, because
// etcd would then count all the keys past it, and a page would cost more the larger its table is.
func (s *Store) streamRange(ctx context.Context, start, end string, at Revision, page *scanPage) error {
	return s.stream(ctx, start, end, at, func(entries []Entry) bool {
		page.add(entries)
		return !page.more
	})
}

// stream hands take each chunk that etcd sends, for as long as it wants more. Its errors are etcd's own.
func (s *Store) stream(ctx context.Context, start, end string, at Revision, take func([]Entry) (wantsMore bool)) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	chunks, err := s.client.GetStream(ctx, start, clientv3.WithRange(end), clientv3.WithRev(int64(at)))
	if err != nil {
		return err
	}
	defer func() {
		// The channel must be read to its end, or its sender would wait for ever.
		cancel()
		for range chunks {
		}
	}()
	for chunk := range chunks {
		if err := chunk.Err(); err != nil {
			return err
		}
		if !take(s.entries(chunk.GetKvs())) {
			return nil
		}
	}
	// A stream that was cut short must not pass for the end of the table.
	return ctx.Err()
}

// getRange is streamRange in several reads at one revision. etcd can limit a read only by its count, so each asks for
// as many entries as would fit if they were like those so far, and for fewer if they turn out much larger.
func (s *Store) getRange(ctx context.Context, start, end string, at Revision, page *scanPage) error {
	const firstCount = 16
	count, maxCount := firstCount, page.limit
	for {
		count = min(count, maxCount, page.limit-len(page.entries))
		readCtx := ctx
		if count > 1 {
			readCtx = withReplyLimit(ctx)
		}
		reply, err := s.client.Get(readCtx, start, clientv3.WithRange(end), clientv3.WithRev(int64(at)), clientv3.WithLimit(int64(count)))
		if count > 1 && isOverReplyLimit(err) {
			maxCount = max(1, count/8)
			continue
		}
		if err != nil {
			return err
		}
		page.add(s.entries(reply.Kvs))
		if page.more || !reply.More {
			return nil
		}
		if len(page.entries) == page.limit || page.bytes >= maxScanBytes {
			page.more = true
			return nil
		}
		at = cmp.Or(at, Revision(reply.Header.GetRevision()))
		start = s.path(page.entries[len(page.entries)-1].Key) + "\x00"
		count = 1 + (maxScanBytes-page.bytes)*len(page.entries)/page.bytes
	}
}

// Walk hands visit every entry below prefix, a page at a time.
func (s *Store) Walk(ctx context.Context, prefix Key, visit func([]Entry) error) error {
	const pageSize = 256
	var after Key
	for {
		entries, more, err := s.Scan(ctx, prefix, after, pageSize)
		if err != nil {
			return err
		}
		if len(entries) == 0 {
			return nil
		}
		if err := visit(entries); err != nil {
			return err
		}
		if !more {
			return nil
		}
		after = entries[len(entries)-1].Key
	}
}

// WalkSmall is Walk for entries that are all small, such as an index's, and a visit that is quick. It reads them in one
// stream, which costs a fraction of what a scan for each page does. ctx must have a deadline.
func (s *Store) WalkSmall(ctx context.Context, prefix Key, visit func([]Entry) error) error {
	var visitErr error
	count := 0
	err := s.stream(ctx, s.path(prefix), clientv3.GetPrefixRangeEnd(s.path(prefix)), 0, func(entries []Entry) bool {
		count += len(entries)
		visitErr = visit(entries)
		return visitErr == nil
	})
	if status.Code(err) == codes.Unimplemented {
		return s.Walk(ctx, prefix, visit)
	}
	telemetry.Etcd("scan", count, err)
	if err != nil {
		return translate(err)
	}
	return visitErr
}

// Revision returns etcd's present revision.
func (s *Store) Revision(ctx context.Context) (Revision, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	reply, err := s.client.Get(ctx, s.path(formatKey))
	if err != nil {
		return 0, translate(err)
	}
	return Revision(reply.Header.GetRevision()), nil
}
