package client

import (
	"context"
	"net/http"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
)

// UnaryServerInterceptor checks each unary call. It refuses with Unauthenticated for a missing or bad token,
// PermissionDenied for the scope or the user agent, and Unavailable when Sekisho cannot be asked.
func (c *Client) UnaryServerInterceptor() grpc.UnaryServerInterceptor {
	return func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
		ctx, err := c.checkCall(ctx)
		if err != nil {
			return nil, err
		}
		return handler(ctx, req)
	}
}

// StreamServerInterceptor checks each stream once, as it opens, and refuses as [Client.UnaryServerInterceptor] does.
// Revoking a token does not end the streams that it opened.
func (c *Client) StreamServerInterceptor() grpc.StreamServerInterceptor {
	return func(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
		ctx, err := c.checkCall(stream.Context())
		if err != nil {
			return err
		}
		return handler(server, checkedStream{ServerStream: stream, ctx: ctx})
	}
}

func (c *Client) checkCall(ctx context.Context) (context.Context, error) {
	checked, refusal := c.check(ctx, incoming{
		authorization: metadata.ValueFromIncomingContext(ctx, "authorization"),
		userAgent:     strings.Join(metadata.ValueFromIncomingContext(ctx, "user-agent"), " "),
		method:        http.MethodPost,
	})
	if refusal != nil {
		return nil, refusal.GRPCStatus().Err()
	}
	return checked, nil
}

// checkedStream is a stream whose context holds the Caller.
type checkedStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s checkedStream) Context() context.Context { return s.ctx }
