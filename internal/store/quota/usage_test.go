package quota

import (
	"context"
	"log/slog"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

const gib = 1 << 30

// fakeMember stands for the members that a test cannot start: old ones, large ones, and those that refuse.
type fakeMember struct {
	clientv3.Maintenance
	status *clientv3.StatusResponse
	err    error
}

func (f fakeMember) Status(context.Context, string) (*clientv3.StatusResponse, error) {
	return f.status, f.err
}

func holding(bytes, quota int64) fakeMember {
	return fakeMember{status: &clientv3.StatusResponse{DbSize: bytes, DbSizeInUse: bytes, DbSizeQuota: quota}}
}

func clusterOf(options Options, members ...fakeMember) *Cluster {
	cluster := &Cluster{options: options}
	for _, m := range members {
		cluster.members = append(cluster.members, member{Maintenance: m})
	}
	return cluster
}

func TestWhichQuotaCounts(t *testing.T) {
	down := fakeMember{err: context.DeadlineExceeded}
	for _, c := range []struct {
		name        string
		configured  int64
		members     []fakeMember
		wantRefusal string
	}{
		{name: "2 GiB, with room", members: []fakeMember{holding(gib, 2*gib)}},
		{name: "2 GiB, full", members: []fakeMember{holding(1.5*gib, 2*gib)}, wantRefusal: "2048 MiB"},
		{name: "8 GiB, with room", members: []fakeMember{holding(5*gib, 8*gib)}},
		{name: "8 GiB, full", members: []fakeMember{holding(6*gib, 8*gib)}, wantRefusal: "8192 MiB"},
		{name: "the fullest member", members: []fakeMember{holding(gib, 8*gib), down, holding(6*gib, 8*gib)}, wantRefusal: "8192 MiB"},
		{name: "the smallest quota", members: []fakeMember{holding(gib, gib), holding(gib, 8*gib)}, wantRefusal: "1024 MiB"},
		{name: "a config above the truth", configured: 8 * gib, members: []fakeMember{holding(gib, gib)}, wantRefusal: "1024 MiB"},
		{name: "not reported", members: []fakeMember{holding(1.5*gib, 0)}, wantRefusal: "2048 MiB"},
		{name: "not reported, but configured", configured: 4 * gib, members: []fakeMember{holding(1.5*gib, 0)}},
		{name: "not reported, and past the default", members: []fakeMember{holding(3*gib, 0)}},
		{name: "turned off", members: []fakeMember{holding(100*gib, -1)}},
		{name: "no permission to ask", members: []fakeMember{{err: rpctypes.ErrPermissionDenied}}},
	} {
		t.Run(c.name, func(t *testing.T) {
			guard := NewGuard(clusterOf(Options{Bytes: c.configured}, c.members...), slog.New(slog.DiscardHandler))
			guard.measure(t.Context())
			written := false
			err := guard.Admit(t.Context(), 1000, func() error {
				written = true
				return nil
			})
			assert.Equal(t, c.wantRefusal == "", written)
			if c.wantRefusal != "" {
				assert.ErrorContains(t, err, c.wantRefusal)
			}
		})
	}
}

func TestNoMemberIsDefragmentedWhileAnotherIsDown(t *testing.T) {
	fragmented := fakeMember{status: &clientv3.StatusResponse{DbSize: 2 * gib, DbSizeInUse: gib, DbSizeQuota: 2 * gib}}
	cluster := clusterOf(Options{}, fragmented, fakeMember{err: context.DeadlineExceeded})
	_, err := NewReclaimer(cluster, slog.New(slog.DiscardHandler)).defragment(t.Context())
	require.ErrorContains(t, err, "until every member answers")
}
