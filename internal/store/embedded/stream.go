package embedded

import (
	"context"
	"io"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/server/v3/etcdserver"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3rpc"
	"go.etcd.io/etcd/server/v3/proxy/grpcproxy/adapter"
	"google.golang.org/grpc"
)

// streamingKV adds RangeStream, which etcd's in-process client lacks. Without it etcd counts all the keys past each
// page of a scan, so that going through a table takes time in the square of its size.
type streamingKV struct {
	etcdserverpb.KVClient
	server etcdserverpb.KVServer
}

func newStreamingKV(member *etcdserver.EtcdServer) streamingKV {
	server := v3rpc.NewQuotaKVServer(member)
	return streamingKV{KVClient: adapter.KvServerToKvClient(server), server: server}
}

func (kv streamingKV) RangeStream(ctx context.Context, req *etcdserverpb.RangeRequest, _ ...grpc.CallOption,
) (etcdserverpb.KV_RangeStreamClient, error) {
	chunks := make(chan *etcdserverpb.RangeStreamResponse)
	receiver := &rangeReceiver{chunks: chunks}
	go func() {
		defer close(chunks)
		receiver.err = kv.server.RangeStream(req, rangeSender{ctx: ctx, chunks: chunks})
	}()
	return receiver, nil
}

// rangeSender is the server's end of a stream. It has only the methods that etcd calls.
type rangeSender struct {
	grpc.ServerStream
	ctx    context.Context
	chunks chan<- *etcdserverpb.RangeStreamResponse
}

func (s rangeSender) Context() context.Context { return s.ctx }

func (s rangeSender) Send(chunk *etcdserverpb.RangeStreamResponse) error {
	if err := s.ctx.Err(); err != nil {
		return err
	}
	select {
	case s.chunks <- chunk:
		return nil
	case <-s.ctx.Done():
		return s.ctx.Err()
	}
}

// rangeReceiver is the client's end. It ends only once the server's has, so no read outlives its caller.
type rangeReceiver struct {
	grpc.ClientStream
	chunks <-chan *etcdserverpb.RangeStreamResponse
	// err is set before chunks is closed.
	err error
}

func (r *rangeReceiver) Recv() (*etcdserverpb.RangeStreamResponse, error) {
	chunk, ok := <-r.chunks
	if ok {
		return chunk, nil
	}
	if r.err != nil {
		return nil, r.err
	}
	return nil, io.EOF
}
