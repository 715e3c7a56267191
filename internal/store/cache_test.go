package store_test

import (
	"context"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/internal/store/storetest"
)

var (
	cached    = store.CachedTable("cached")
	cachedKey = cached.Key("key")
)

func valueIn(ctx context.Context, from store.Reader, key store.Key) (int64, error) {
	record, err := store.Load[*wrapperspb.Int64Value](ctx, from, key)
	return record.Value.GetValue(), err
}

// requireValue reads often enough for the store to answer from its cache.
func requireValue(t *testing.T, s *store.Store, key store.Key, want int64) {
	t.Helper()
	for range 3 {
		got, err := valueIn(t.Context(), s.NewView(), key)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
}

func TestOnlyCachedTablesAreCached(t *testing.T) {
	prefix := storetest.Prefix()
	s := storetest.At(t, prefix)
	require.NoError(t, write(t.Context(), s, func(tx *store.Txn) { tx.Put(cachedKey, number(1)); tx.Put(a, number(1)) }))
	requireValue(t, s, cachedKey, 1)
	requireValue(t, s, a, 1)

	// Someone who edits etcd itself leaves the generation alone.
	for _, key := range []store.Key{cachedKey, a} {
		_, err := storetest.Client().Delete(t.Context(), prefix+string(key))
		require.NoError(t, err)
	}
	requireValue(t, s, cachedKey, 1)
	requireValue(t, s, a, 0)

	_, err := storetest.Client().Delete(t.Context(), prefix+"stamp")
	require.NoError(t, err)
	requireValue(t, s, cachedKey, 0)
}

func TestAReplicaSeesEveryKindOfCachedWriteAtOnce(t *testing.T) {
	prefix := storetest.Prefix()
	writer := storetest.At(t, prefix)
	reader := storetest.At(t, prefix)
	for _, step := range []struct {
		change func(*store.Txn)
		want   int64
	}{
		{func(tx *store.Txn) { tx.Put(cached.Key("other"), nil) }, 0},
		{func(tx *store.Txn) { tx.Put(cachedKey, number(1)) }, 1},
		{func(tx *store.Txn) { tx.Replace(cachedKey, number(2)) }, 2},
		{func(tx *store.Txn) { tx.Delete(cachedKey) }, 0},
		{func(tx *store.Txn) { tx.TouchOrPut(cachedKey, number(3)) }, 3},
	} {
		require.NoError(t, write(t.Context(), writer, step.change))
		requireValue(t, reader, cachedKey, step.want)
	}
}

func TestACachedPrefixGainsAndLosesKeys(t *testing.T) {
	prefix := storetest.Prefix()
	writer := storetest.At(t, prefix)
	reader := storetest.At(t, prefix)
	for want, change := range []func(*store.Txn){
		func(tx *store.Txn) { tx.Put(cachedKey, nil) },
		func(tx *store.Txn) { tx.Put(cached.Key("of", "1"), nil) },
		func(tx *store.Txn) {
			tx.Delete(cached.Key("of", "1"))
			tx.Put(cached.Key("of", "2"), nil)
			tx.Put(cached.Key("of", "3"), nil)
		},
	} {
		require.NoError(t, write(t.Context(), writer, change))
		for range 3 {
			found, err := reader.NewView().Get(t.Context(), cached.Prefix("of"))
			require.NoError(t, err)
			require.Len(t, found.Entries(cached.Prefix("of")), want)
		}
	}
}

func TestAViewSeesTheWritesOfItsOwnProcess(t *testing.T) {
	s := storetest.New(t)
	view := s.NewView()
	for want := range int64(3) {
		require.NoError(t, write(t.Context(), s, func(tx *store.Txn) { tx.Put(cachedKey, number(want)) }))
		for range 3 {
			got, err := valueIn(t.Context(), view, cachedKey)
			require.NoError(t, err)
			require.Equal(t, want, got)
		}
	}
}

func TestAViewAsksEtcdOnceAndAStoreEveryTime(t *testing.T) {
	prefix := storetest.Prefix()
	writer := storetest.At(t, prefix)
	reader := storetest.At(t, prefix)
	set := func(value int64) {
		require.NoError(t, write(t.Context(), writer, func(tx *store.Txn) { tx.Put(cachedKey, number(value)) }))
	}
	set(1)
	requireValue(t, reader, cachedKey, 1)

	view := reader.NewView()
	require.EqualValues(t, 1, load(t, view, cachedKey).Value.GetValue())
	set(2)
	require.EqualValues(t, 1, load(t, view, cachedKey).Value.GetValue(), "the write came after the request began")
	require.EqualValues(t, 2, load(t, reader, cachedKey).Value.GetValue())
}

func TestBusyReplicasNeverReadWhatIsStale(t *testing.T) {
	prefix := storetest.Prefix()
	replicas := []*store.Store{storetest.At(t, prefix), storetest.At(t, prefix)}
	for _, err := range storetest.Race(8, func(i int) error {
		own := cached.Key(strconv.Itoa(i))
		for want := int64(1); want <= 15; want++ {
			if err := write(t.Context(), replicas[i%2], func(tx *store.Txn) { tx.Put(own, number(want)) }); err != nil {
				return err
			}
			for n := range 20 {
				got, err := valueIn(t.Context(), replicas[n%2].NewView(), own)
				if err != nil {
					return err
				}
				if got != want {
					t.Errorf("read %d after %d was written", got, want)
				}
			}
		}
		return nil
	}) {
		require.NoError(t, err)
	}
}

func TestACachedRecordCannotHaveALease(t *testing.T) {
	err := write(t.Context(), storetest.New(t), func(tx *store.Txn) { tx.PutUntil(cachedKey, nil, time.Now()) })
	require.ErrorContains(t, err, "is cached")
}

func TestAFullEtcdStillDeletes(t *testing.T) {
	cfg := embed.NewConfig()
	cfg.Dir = t.TempDir()
	cfg.ListenPeerUrls = nil
	cfg.ListenClientUrls = nil
	cfg.LogLevel = "fatal"
	cfg.TickMs = 20
	cfg.ElectionMs = 200
	etcd, err := embed.StartEtcd(cfg)
	require.NoError(t, err)
	defer etcd.Close()
	<-etcd.Server.ReadyNotify()
	writer, err := store.Open(t.Context(), v3client.New(etcd.Server), "/")
	require.NoError(t, err)
	reader, err := store.Open(t.Context(), v3client.New(etcd.Server), "/")
	require.NoError(t, err)
	require.NoError(t, write(t.Context(), writer, func(tx *store.Txn) { tx.Put(cachedKey, number(1)); tx.Put(a, number(1)) }))
	requireValue(t, reader, cachedKey, 1)

	_, err = etcd.Server.Alarm(t.Context(), &etcdserverpb.AlarmRequest{
		Action: etcdserverpb.AlarmRequest_ACTIVATE, Alarm: etcdserverpb.AlarmType_NOSPACE,
	})
	require.NoError(t, err)
	require.ErrorContains(t, write(t.Context(), writer, func(tx *store.Txn) { tx.Put(cachedKey, number(2)) }), "storage is full")
	for _, key := range []store.Key{cachedKey, a} {
		requireValue(t, reader, key, 1)
		require.NoError(t, write(t.Context(), writer, func(tx *store.Txn) { tx.Delete(key) }))
		requireValue(t, reader, key, 0)
	}
}
