package store_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/internal/store/embedded"
	"github.com/sekisho/sekisho/internal/store/storetest"
)

func TestMain(m *testing.M) { storetest.Main(m) }

const table store.Table = "t"

var (
	a      = table.Key("a")
	b      = table.Key("b")
	number = wrapperspb.Int64
)

func write(ctx context.Context, s *store.Store, change func(*store.Txn)) error {
	_, err := s.Update(ctx, func(tx *store.Txn) error { change(tx); return nil })
	return err
}

func load(t *testing.T, from store.Reader, key store.Key) store.Record[*wrapperspb.Int64Value] {
	t.Helper()
	record, err := store.Load[*wrapperspb.Int64Value](t.Context(), from, key)
	require.NoError(t, err)
	return record
}

func leaseOf(t *testing.T, prefix string, key store.Key) clientv3.LeaseID {
	t.Helper()
	reply, err := storetest.Client().Get(t.Context(), prefix+string(key))
	require.NoError(t, err)
	require.Len(t, reply.Kvs, 1)
	return clientv3.LeaseID(reply.Kvs[0].GetLease())
}

func TestWrites(t *testing.T) {
	// The record a starts as 1 and b is absent. Zero stands for absent.
	for name, c := range map[string]struct {
		change func(*store.Txn, store.Key)
		a, b   int64
	}{
		"put":              {func(tx *store.Txn, k store.Key) { tx.Put(k, number(2)) }, 2, 2},
		"replace":          {func(tx *store.Txn, k store.Key) { tx.Replace(k, number(2)) }, 2, 0},
		"touch":            {func(tx *store.Txn, k store.Key) { tx.Touch(k) }, 1, 0},
		"touch or put":     {func(tx *store.Txn, k store.Key) { tx.TouchOrPut(k, number(2)) }, 1, 2},
		"delete":           {func(tx *store.Txn, k store.Key) { tx.Delete(k) }, 0, 0},
		"delete, then put": {func(tx *store.Txn, k store.Key) { tx.Delete(k); tx.Put(k, number(3)) }, 3, 3},
		"put, then touch":  {func(tx *store.Txn, k store.Key) { tx.Put(k, number(3)); tx.Touch(k) }, 3, 3},
	} {
		t.Run(name, func(t *testing.T) {
			s := storetest.New(t)
			require.NoError(t, write(t.Context(), s, func(tx *store.Txn) { tx.Put(a, number(1)) }))
			revision, err := s.Update(t.Context(), func(tx *store.Txn) error { c.change(tx, a); c.change(tx, b); return nil })
			require.NoError(t, err)
			for key, want := range map[store.Key]int64{a: c.a, b: c.b} {
				got := load(t, s, key)
				require.Equal(t, want, got.Value.GetValue())
				require.Equal(t, want != 0, got.Revision == revision)
			}
		})
	}
}

func TestAFailedChangeWritesNothing(t *testing.T) {
	for want, fail := range map[string]func(*store.Txn) error{
		"refused": func(*store.Txn) error { return errors.New("refused") },
		"UTF-8":   func(tx *store.Txn) error { tx.Put(b, wrapperspb.String("\xff")); return nil },
		"too large": func(tx *store.Txn) error {
			tx.Put(b, wrapperspb.Bytes(make([]byte, 2<<20)))
			return nil
		},
	} {
		s := storetest.New(t)
		_, err := s.Update(t.Context(), func(tx *store.Txn) error { tx.Put(a, number(1)); return fail(tx) })
		require.ErrorContains(t, err, want)
		require.False(t, load(t, s, a).Exists())
	}
}

func TestCountersLoseNoUpdateAcrossReplicas(t *testing.T) {
	prefix := storetest.Prefix()
	replicas := []*store.Store{storetest.At(t, prefix), storetest.At(t, prefix)}
	require.NoError(t, errors.Join(storetest.Race(100, func(i int) error {
		_, err := replicas[i%2].Update(t.Context(), func(tx *store.Txn) error {
			counter, err := store.Load[*wrapperspb.Int64Value](t.Context(), tx, a)
			tx.Put(a, number(counter.Value.GetValue()+1))
			return err
		})
		return err
	})...))
	require.EqualValues(t, 100, load(t, replicas[0], a).Value.GetValue())
}

func TestBlindWritesToTheSameKeysShareBatchesAndStayAtomic(t *testing.T) {
	s := storetest.New(t)
	require.NoError(t, errors.Join(storetest.Race(100, func(i int) error {
		return write(t.Context(), s, func(tx *store.Txn) {
			tx.Put(a, number(int64(i)))
			tx.Put(b, number(int64(i)))
			tx.Put(table.Key("own", strconv.Itoa(i)), nil)
		})
	})...))
	require.Equal(t, load(t, s, a).Value.GetValue(), load(t, s, b).Value.GetValue())
	found, err := s.Get(t.Context(), table.Prefix("own"))
	require.NoError(t, err)
	require.Len(t, found.Entries(table.Prefix("own")), 100)
}

func TestBatchedCommitsSeeEachOthersWrites(t *testing.T) {
	s := storetest.New(t)
	// Each writes its own key only if its partner has not written one.
	key := func(i int) store.Key { return table.Key(strconv.Itoa(i)) }
	require.NoError(t, errors.Join(storetest.Race(100, func(i int) error {
		_, err := s.Update(t.Context(), func(tx *store.Txn) error {
			partner, err := store.Get(t.Context(), tx, key(i^1))
			if err != nil {
				return err
			}
			if !partner.Exists() {
				tx.Put(key(i), nil)
			}
			return nil
		})
		return err
	})...))
	found, err := s.Get(t.Context(), table.Prefix())
	require.NoError(t, err)
	require.Len(t, found.Entries(table.Prefix()), 50)
}

func TestARefusalOnATornReadIsTriedAgain(t *testing.T) {
	s := storetest.New(t)
	interfered := false
	_, err := s.Update(t.Context(), func(tx *store.Txn) error {
		first := load(t, tx, a)
		if !interfered {
			interfered = true
			require.NoError(t, write(t.Context(), s, func(tx *store.Txn) { tx.Put(a, nil); tx.Put(b, nil) }))
		}
		if first.Exists() != load(t, tx, b).Exists() {
			return errors.New("a state that never was")
		}
		return nil
	})
	require.NoError(t, err)
}

func TestLargeTransactionsAreOneChange(t *testing.T) {
	for _, n := range []int{32, 33, 129, 1025} {
		s := storetest.New(t)
		keys := make([]store.Key, n)
		for i := range keys {
			keys[i] = table.Key(fmt.Sprintf("%05d", i))
		}
		revision, err := s.Update(t.Context(), func(tx *store.Txn) error {
			for _, key := range keys {
				tx.TouchOrPut(key, nil)
			}
			_, err := tx.Get(t.Context(), keys[:32]...)
			return err
		})
		require.NoError(t, err)
		found, err := s.Get(t.Context(), keys...)
		require.NoError(t, err)
		var walked []store.Entry
		require.NoError(t, s.Walk(t.Context(), table.Prefix(), func(page []store.Entry) error {
			walked = append(walked, page...)
			return nil
		}))
		require.Len(t, walked, n)
		for i, key := range keys {
			require.Equal(t, store.Entry{Key: key, Revision: revision}, found.Entry(key))
			require.Equal(t, key, walked[i].Key)
		}
	}
}

func TestAKeyThatWasNotReadDoesNotPassForAbsent(t *testing.T) {
	found, err := storetest.New(t).Get(t.Context(), a)
	require.NoError(t, err)
	require.False(t, found.Entry(a).Exists())
	require.Panics(t, func() { found.Entry(b) })
}

func TestLongKeysDoNotFailTheirBatch(t *testing.T) {
	s := storetest.New(t)
	require.NoError(t, errors.Join(storetest.Race(24, func(i int) error {
		_, err := s.Update(t.Context(), func(tx *store.Txn) error {
			tx.Put(table.Key(strconv.Itoa(i)), nil)
			tx.Guard(table.Key(strings.Repeat("x", 200<<10)), store.Entry{})
			return nil
		})
		return err
	})...))
}

func TestLeases(t *testing.T) {
	prefix := storetest.Prefix()
	s := storetest.At(t, prefix)
	until := time.Now().Add(24 * time.Hour)
	put := func(key store.Key, until time.Time) clientv3.LeaseID {
		require.NoError(t, write(t.Context(), s, func(tx *store.Txn) { tx.PutUntil(key, number(1), until) }))
		return leaseOf(t, prefix, key)
	}
	shared := put(a, until)
	require.Equal(t, shared, put(b, until))
	lease, err := storetest.Client().TimeToLive(t.Context(), shared)
	require.NoError(t, err)
	require.GreaterOrEqual(t, lease.GrantedTTL, int64(time.Until(until).Seconds()))
	require.LessOrEqual(t, lease.GrantedTTL, int64(27*3600))

	require.NoError(t, write(t.Context(), s, func(tx *store.Txn) { tx.Replace(a, number(2)); tx.Touch(b) }))
	_, err = storetest.Client().Revoke(t.Context(), shared)
	require.NoError(t, err)
	require.Equal(t, map[string]string{"format": "2"}, storetest.Dump(t, prefix), "changed records keep their lease")

	require.NotContains(t, []clientv3.LeaseID{clientv3.NoLease, shared}, put(a, until), "a lost lease is replaced")
	require.Equal(t, clientv3.NoLease, put(a, time.Time{}))
	require.Equal(t, clientv3.NoLease, put(a, until.AddDate(290, 0, 0)))
}

func TestAnotherFormatIsRefusedAndKept(t *testing.T) {
	prefix := storetest.Prefix()
	_, err := storetest.Client().Put(t.Context(), prefix+"format", "3")
	require.NoError(t, err)
	_, err = store.Open(t.Context(), storetest.Client(), prefix)
	require.ErrorIs(t, err, store.ErrFormat)
	require.Equal(t, map[string]string{"format": "3"}, storetest.Dump(t, prefix))
}

func TestWithoutEtcdEverythingIsUnavailable(t *testing.T) {
	etcd, err := embedded.Start(t.Context(), t.TempDir(), 0, slog.New(slog.DiscardHandler))
	require.NoError(t, err)
	s, err := store.Open(t.Context(), etcd.Client, "/")
	etcd.Close()
	require.NoError(t, err)

	_, _, scanErr := s.Scan(t.Context(), table.Prefix(), "", 1)
	for name, err := range map[string]error{
		"scan":   scanErr,
		"ping":   s.Ping(t.Context()),
		"put":    write(t.Context(), s, func(tx *store.Txn) { tx.Put(a, nil) }),
		"lease":  write(t.Context(), s, func(tx *store.Txn) { tx.PutUntil(a, nil, time.Now()) }),
		"delete": write(t.Context(), s, func(tx *store.Txn) { tx.Delete(a) }),
	} {
		require.True(t, fault.Is(err, fault.Unavailable), "%s: %v", name, err)
	}
}
