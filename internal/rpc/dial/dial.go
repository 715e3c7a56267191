// Package dial connects to a Sekisho service and spreads calls over its replicas.
package dial

import (
	"context"
	"fmt"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	_ "google.golang.org/grpc/health" // Lets the balancer pass over a replica that says it is not ready.
	"google.golang.org/grpc/keepalive"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
)

const (
	// Timeout is the deadline of a call whose context has none.
	Timeout = 30 * time.Second
	// PingInterval is how soon a silent replica is noticed. It is the least that gRPC allows.
	PingInterval = 10 * time.Second

	// WindowBytes is a fixed flow-control window. To size one itself, gRPC adds a ping to nearly every call.
	WindowBytes = 1 << 20

	// maxReplyBytes is generous because a group comes with all its members.
	maxReplyBytes = 64 << 20
)

// Service returns a connection to the service at target, whose certificate must have the name serverName.
// It does not wait for the service to be up.
func Service(target, serverName string, service protoreflect.ServiceDescriptor, transport credentials.TransportCredentials,
	options ...grpc.DialOption,
) (*grpc.ClientConn, error) {
	return grpc.NewClient(target, append([]grpc.DialOption{
		grpc.WithTransportCredentials(transport),
		grpc.WithAuthority(serverName),
		grpc.WithResolvers(pollingBuilder{}),
		grpc.WithDefaultServiceConfig(serviceConfig(service)),
		Reconnecting(5 * time.Second),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: PingInterval, Timeout: 2 * time.Second, PermitWithoutStream: true}),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxReplyBytes)),
		grpc.WithChainUnaryInterceptor(withDeadline),
		grpc.WithStaticStreamWindowSize(WindowBytes),
		grpc.WithStaticConnWindowSize(WindowBytes),
		grpc.WithIdleTimeout(0),
		grpc.WithNoProxy(),
	}, options...)...)
}

// Reconnecting gives each attempt to connect this long, and tries again soon. gRPC's own back-off grows to two
// minutes, which is how long recovery would then take.
func Reconnecting(attempt time.Duration) grpc.DialOption {
	delays := backoff.DefaultConfig
	delays.BaseDelay = 100 * time.Millisecond
	delays.MaxDelay = 2 * time.Second
	return grpc.WithConnectParams(grpc.ConnectParams{Backoff: delays, MinConnectTimeout: attempt})
}

func withDeadline(ctx context.Context, method string, req, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker,
	options ...grpc.CallOption,
) error {
	if _, set := ctx.Deadline(); !set {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, Timeout)
		defer cancel()
	}
	return invoke(ctx, method, req, reply, conn, options...)
}

// serviceConfig retries, on another replica, the methods that the .proto declares idempotent.
func serviceConfig(service protoreflect.ServiceDescriptor) string {
	var idempotent []string
	for i := range service.Methods().Len() {
		method := service.Methods().Get(i)
		options, _ := method.Options().(*descriptorpb.MethodOptions)
		if options.GetIdempotencyLevel() != descriptorpb.MethodOptions_IDEMPOTENCY_UNKNOWN {
			idempotent = append(idempotent, fmt.Sprintf(`{"service": %q, "method": %q}`, service.FullName(), method.Name()))
		}
	}
	return fmt.Sprintf(`{
		"loadBalancingConfig": [{"round_robin": {}}],
		"healthCheckConfig": {"serviceName": %q},
		"retryThrottling": {"maxTokens": 200, "tokenRatio": 0.2},
		"methodConfig": [{
			"name": [%s],
			"retryPolicy": {
				"maxAttempts": 2, "retryableStatusCodes": ["UNAVAILABLE"],
				"initialBackoff": "0.02s", "maxBackoff": "0.1s", "backoffMultiplier": 2
			}
		}]
	}`, service.FullName(), strings.Join(idempotent, ","))
}
