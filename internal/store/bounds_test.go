package store

import (
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sekisho/sekisho/internal/store/embedded"
)

const boundedTable Table = "bounded"

func openOwnEtcd(t *testing.T) *Store {
	t.Helper()
	etcd, err := embedded.Start(t.Context(), t.TempDir(), 0, slog.Default())
	require.NoError(t, err)
	t.Cleanup(etcd.Close)
	s, err := Open(t.Context(), etcd.Client, "/test/")
	require.NoError(t, err)
	return s
}

func TestScansAreBoundedByBytes(t *testing.T) {
	s := openOwnEtcd(t)
	const count, size = 40, 60_000
	for i := range count {
		_, err := s.client.Put(t.Context(), s.path(boundedTable.Key(fmt.Sprintf("%02d", i))), string(make([]byte, size)))
		require.NoError(t, err)
	}
	var pageSizes []int
	require.NoError(t, s.Walk(t.Context(), boundedTable.Prefix(), func(entries []Entry) error {
		pageSizes = append(pageSizes, len(entries))
		return nil
	}))
	require.Equal(t, []int{18, 18, 4}, pageSizes)

	streamed := &scanPage{limit: 1}
	require.NoError(t, s.streamRange(t.Context(), s.prefix, clientv3.GetPrefixRangeEnd(s.prefix), 0, streamed), "the embedded etcd streams")
	require.True(t, streamed.more)

	// An etcd without streams gives the same pages.
	end := clientv3.GetPrefixRangeEnd(s.path(boundedTable.Prefix()))
	for _, c := range []struct {
		from        string
		limit, want int
		more        bool
	}{{"00", 1000, 18, true}, {"00", 17, 17, true}, {"22", 1000, 18, false}, {"36", 4, 4, false}} {
		page := &scanPage{limit: c.limit}
		require.NoError(t, s.getRange(t.Context(), s.path(boundedTable.Key(c.from)), end, 0, page))
		require.Len(t, page.entries, c.want)
		require.Equal(t, c.more, page.more)
	}
}

func TestOnlyOverdueLeasesAreRevoked(t *testing.T) {
	s := openOwnEtcd(t)
	_, err := s.Update(t.Context(), func(tx *Txn) error {
		tx.PutUntil(boundedTable.Key("live"), nil, time.Now().Add(time.Hour))
		return nil
	})
	require.NoError(t, err)
	// This is what a restart of etcd leaves: a lease whose end has passed, with all its time still to run.
	renewed := &sharedLease{granted: make(chan struct{})}
	s.leases.grant(t.Context(), renewed, time.Now().Add(-time.Minute).Unix(), 3600)
	_, err = s.client.Put(t.Context(), s.path(boundedTable.Key("expired")), "", clientv3.WithLease(renewed.id))
	require.NoError(t, err)

	require.NoError(t, s.RevokeOverdueLeases(t.Context()))
	found, err := s.Get(t.Context(), boundedTable.Prefix(), leaseEnds.Prefix())
	require.NoError(t, err)
	require.Len(t, found.Entries(boundedTable.Prefix()), 1)
	require.Equal(t, boundedTable.Key("live"), found.Entries(boundedTable.Prefix())[0].Key)
	require.Len(t, found.Entries(leaseEnds.Prefix()), 1)
}
