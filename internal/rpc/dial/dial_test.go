package dial

import (
	"context"
	"errors"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
)

// replica answers with its name.
type replica struct {
	authnv1.UnimplementedAuthenticatorServiceServer

	name   string
	health *health.Server
	// failures is how many more calls fail, at any replica.
	failures *atomic.Int32
}

func (r *replica) ListProviders(ctx context.Context, _ *authnv1.ListProvidersRequest) (*authnv1.ListProvidersResponse, error) {
	if _, bounded := ctx.Deadline(); !bounded || r.failures.Add(-1) >= 0 {
		return nil, status.Error(codes.Unavailable, "failed")
	}
	return &authnv1.ListProvidersResponse{NextPageToken: r.name}, nil
}

func (r *replica) Authenticate(ctx context.Context, _ *authnv1.AuthenticateRequest) (*authnv1.AuthenticateResponse, error) {
	_, err := r.ListProviders(ctx, nil)
	return &authnv1.AuthenticateResponse{}, err
}

// cluster is replicas "a" and "b" on loopback, behind a DNS name whose records the test sets.
type cluster struct {
	authnv1.AuthenticatorServiceClient

	replicas map[string]*replica
	failures atomic.Int32
	records  atomic.Value
	misses   atomic.Int32
}

func newCluster(t *testing.T, records string) *cluster {
	t.Helper()
	c := &cluster{replicas: map[string]*replica{}}
	sockets := map[string]string{}
	c.records.Store(records)
	service := authnv1.File_sekisho_authenticator_v1_authenticator_proto.Services().Get(0)
	for _, name := range []string{"a", "b"} {
		r := &replica{name: name, health: health.NewServer(), failures: &c.failures}
		server := grpc.NewServer()
		r.health.SetServingStatus(string(service.FullName()), grpc_health_v1.HealthCheckResponse_SERVING)
		authnv1.RegisterAuthenticatorServiceServer(server, r)
		grpc_health_v1.RegisterHealthServer(server, r.health)
		socket, err := net.Listen("tcp", "127.0.0.1:0")
		require.NoError(t, err)
		go func() { _ = server.Serve(socket) }()
		t.Cleanup(server.Stop)
		c.replicas[name] = r
		sockets[name+":443"] = socket.Addr().String()
	}
	original := lookupHost
	t.Cleanup(func() { lookupHost = original })
	lookupHost = func(_ context.Context, host string) ([]string, error) {
		if found := strings.Fields(c.records.Load().(string)); host == "authenticator" && len(found) > 0 {
			return found, nil
		}
		c.misses.Add(1)
		return nil, errors.New("no such host")
	}
	conn, err := Service("dns:///authenticator", "authenticator", service, insecure.NewCredentials(),
		grpc.WithContextDialer(func(_ context.Context, address string) (net.Conn, error) { return net.Dial("tcp", sockets[address]) }))
	require.NoError(t, err)
	t.Cleanup(func() { conn.Close() })
	c.AuthenticatorServiceClient = authnv1.NewAuthenticatorServiceClient(conn)
	return c
}

// await waits until four calls in a row are answered by these replicas, in any order.
func (c *cluster) await(t *testing.T, want string) {
	t.Helper()
	require.EventuallyWithT(t, func(collect *assert.CollectT) {
		var got []string
		for range 4 {
			reply, _ := c.ListProviders(t.Context(), &authnv1.ListProvidersRequest{})
			got = append(got, reply.GetNextPageToken())
		}
		assert.ElementsMatch(collect, strings.Split(want, ""), got)
	}, time.Minute, 10*time.Millisecond)
}

func TestFollowsDNS(t *testing.T) {
	c := newCluster(t, "")
	_, err := c.ListProviders(t.Context(), &authnv1.ListProvidersRequest{})
	require.ErrorContains(t, err, "no such host")
	c.records.Store("a")
	c.await(t, "aaaa")
	c.records.Store("b a")
	c.await(t, "aabb")
	c.records.Store("b")
	c.await(t, "bbbb")
}

func TestOutlivesDNS(t *testing.T) {
	c := newCluster(t, "a b")
	c.await(t, "aabb")
	c.records.Store("")
	require.Eventually(t, func() bool { return c.misses.Load() > 1 }, time.Minute, 10*time.Millisecond)
	c.await(t, "aabb")
}

func TestPassesOverAReplicaThatIsNotReady(t *testing.T) {
	c := newCluster(t, "a b")
	c.await(t, "aabb")
	c.replicas["a"].health.Shutdown()
	c.await(t, "bbbb")
	c.replicas["a"].health.Resume()
	c.await(t, "aabb")
}

func TestRetriesOnlyWhatIsSafeToRepeat(t *testing.T) {
	c := newCluster(t, "a b")
	c.await(t, "aabb")
	c.failures.Store(1)
	_, err := c.ListProviders(t.Context(), &authnv1.ListProvidersRequest{})
	require.NoError(t, err)
	c.failures.Store(1)
	_, err = c.Authenticate(t.Context(), &authnv1.AuthenticateRequest{})
	assert.Equal(t, codes.Unavailable, status.Code(err))
}

func TestHostPort(t *testing.T) {
	for target, want := range map[string]string{
		"dns:///token-issuer": "token-issuer 443", "dns:///a:9000": "a 9000", "127.0.0.1:1": "127.0.0.1 1", "[::1]:1": "::1 1", "[::1]": "::1 443",
	} {
		host, port := HostPort(target)
		assert.Equal(t, want, host+" "+port)
	}
}
