package store

import (
	"context"
	"slices"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// maxScanReplyBytes is the most that a scan takes from etcd in one message. etcd begins a stream with ten records
// whatever their size, and aims at 3 MiB or less after that. gRPC refuses a larger message without reading it.
const maxScanReplyBytes = 4 << 20

type replyLimitKey struct{}

// DialOptions returns what a connection to etcd needs for scans of large records to take little memory. etcd's client
// has no other way to limit the replies of some calls and not of others.
func DialOptions() []grpc.DialOption {
	unary := func(ctx context.Context, method string, req, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker,
		options ...grpc.CallOption,
	) error {
		return invoke(ctx, method, req, reply, conn, addReplyLimit(ctx, options)...)
	}
	stream := func(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer,
		options ...grpc.CallOption,
	) (grpc.ClientStream, error) {
		return open(ctx, desc, conn, method, addReplyLimit(ctx, options)...)
	}
	return []grpc.DialOption{grpc.WithChainUnaryInterceptor(unary), grpc.WithChainStreamInterceptor(stream)}
}

func withReplyLimit(ctx context.Context) context.Context {
	return context.WithValue(ctx, replyLimitKey{}, true)
}

func addReplyLimit(ctx context.Context, options []grpc.CallOption) []grpc.CallOption {
	if ctx.Value(replyLimitKey{}) == nil {
		return options
	}
	return append(slices.Clip(options), grpc.MaxCallRecvMsgSize(maxScanReplyBytes))
}

func isOverReplyLimit(err error) bool {
	return status.Code(err) == codes.ResourceExhausted
}
