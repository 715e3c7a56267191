package store

import (
	"context"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/telemetry"
)

// Scan returns up to limit entries below prefix, in key order, starting past the key after, which may be empty.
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
	options := []clientv3.OpOption{clientv3.WithRange(end), clientv3.WithRev(int64(at))}

	// One entry past the limit shows whether there are more.
	entries, err = s.streamRange(ctx, start, options, limit+1)
	if status.Code(err) == codes.Unimplemented {
		// etcd has no streaming read before 3.7.
		entries, err = s.getRange(ctx, start, options, limit+1)
	}
	telemetry.Etcd("scan", len(entries), err)
	if isEtcdError(err, rpctypes.ErrCompacted) {
		return nil, false, fault.New(fault.Conflict, "etcd has compacted the revision that this read began at; start again")
	}
	if err != nil {
		return nil, false, translate(err)
	}
	if len(entries) > limit {
		return entries[:limit], true, nil
	}
	return entries, false, nil
}

// streamRange reads until it has at least count entries, and then cancels the stream. It gives etcd no limit, because
// etcd would then count all the keys past it, and a page would cost more the larger its table is.
func (s *Store) streamRange(ctx context.Context, start string, options []clientv3.OpOption, count int) ([]Entry, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	chunks, err := s.client.GetStream(ctx, start, options...)
	if err != nil {
		return nil, err
	}
	defer func() {
		// The channel must be read to its end, or its sender would wait for ever.
		cancel()
		for range chunks {
		}
	}()
	var entries []Entry
	for chunk := range chunks {
		if err := chunk.Err(); err != nil {
			return nil, err
		}
		entries = append(entries, s.entries(chunk.GetKvs())...)
		if len(entries) >= count {
			return entries, nil
		}
	}
	// A stream that was cut short must not pass for the end of the table.
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return entries, nil
}

func (s *Store) getRange(ctx context.Context, start string, options []clientv3.OpOption, count int) ([]Entry, error) {
	reply, err := s.client.Get(ctx, start, append(options, clientv3.WithLimit(int64(count)))...)
	if err != nil {
		return nil, err
	}
	return s.entries(reply.Kvs), nil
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
