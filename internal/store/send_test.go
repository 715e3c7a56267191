package store_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/internal/store/storetest"
)

// lossyKV applies the next write and loses its answer, as a member that dies at that moment does.
type lossyKV struct {
	clientv3.KV
	// meanwhile runs between the write and the failure. While it is nil, nothing is lost.
	meanwhile func()
}

type lossyTxn struct {
	clientv3.Txn
	kv     *lossyKV
	writes bool
}

func (kv *lossyKV) Txn(ctx context.Context) clientv3.Txn {
	return &lossyTxn{Txn: kv.KV.Txn(ctx), kv: kv}
}

func (txn *lossyTxn) Then(ops ...clientv3.Op) clientv3.Txn {
	txn.Txn = txn.Txn.Then(ops...)
	txn.writes = !ops[0].IsGet()
	return txn
}

func (txn *lossyTxn) Commit() (*clientv3.TxnResponse, error) {
	reply, err := txn.Txn.Commit()
	if meanwhile := txn.kv.meanwhile; err == nil && txn.writes && meanwhile != nil {
		txn.kv.meanwhile = nil
		meanwhile()
		return nil, status.Error(codes.Unavailable, "the connection broke")
	}
	return reply, err
}

// lossyPair returns two replicas, of which the first can lose an answer.
func lossyPair(t *testing.T) (kv *lossyKV, unlucky, other *store.Store) {
	t.Helper()
	prefix := storetest.Prefix()
	client := clientv3.NewCtxClient(t.Context())
	kv = &lossyKV{KV: storetest.Client().KV}
	client.KV = kv
	unlucky, err := store.Open(t.Context(), client, prefix)
	require.NoError(t, err)
	return kv, unlucky, storetest.At(t, prefix)
}

func increment(ctx context.Context, s *store.Store, key store.Key) error {
	_, err := s.Update(ctx, func(tx *store.Txn) error {
		was, err := valueIn(ctx, tx, key)
		tx.Put(key, number(was+1))
		return err
	})
	return err
}

func TestAChangeWhoseAnswerIsLostSucceedsOnce(t *testing.T) {
	kv, unlucky, other := lossyPair(t)
	require.NoError(t, increment(t.Context(), other, a))
	kv.meanwhile = func() {}
	require.NoError(t, increment(t.Context(), unlucky, a))
	require.Nil(t, kv.meanwhile)
	requireValue(t, other, a, 2)
}

func TestALostAnswerIsNoSuccessOnceTheRecordIsOverwritten(t *testing.T) {
	kv, unlucky, other := lossyPair(t)
	require.NoError(t, increment(t.Context(), other, a))
	kv.meanwhile = func() { _ = write(t.Context(), other, func(tx *store.Txn) { tx.Put(a, number(10)) }) }
	require.True(t, fault.Is(increment(t.Context(), unlucky, a), fault.Unavailable))
	requireValue(t, other, a, 10)
}

func TestALostAnswerNeverUndoesADeletion(t *testing.T) {
	for name, change := range map[string]func(*store.Store) error{
		"a creation":       func(s *store.Store) error { return increment(t.Context(), s, b) },
		"a change":         func(s *store.Store) error { return increment(t.Context(), s, a) },
		"an unguarded put": func(s *store.Store) error { return write(t.Context(), s, func(tx *store.Txn) { tx.Put(b, number(1)) }) },
	} {
		kv, unlucky, other := lossyPair(t)
		require.NoError(t, increment(t.Context(), other, a))
		kv.meanwhile = func() { _ = write(t.Context(), other, func(tx *store.Txn) { tx.Delete(a); tx.Delete(b) }) }
		require.True(t, fault.Is(change(unlucky), fault.Unavailable), name)
		requireValue(t, other, a, 0)
		requireValue(t, other, b, 0)
	}
}

func TestAResentWriteDoesNotReviveWhatAReplicaHasCached(t *testing.T) {
	kv, unlucky, other := lossyPair(t)
	busy := cached.Key("busy")
	require.NoError(t, write(t.Context(), other, func(tx *store.Txn) { tx.Put(cachedKey, number(1)); tx.Put(busy, nil) }))
	kv.meanwhile = func() {
		// The other fills its cache under the generation that is about to be written again, and then changes the record.
		for range 3 {
			_, _ = valueIn(t.Context(), other.NewView(), cachedKey)
		}
		_ = write(t.Context(), other, func(tx *store.Txn) { tx.Put(cachedKey, number(2)) })
	}
	require.NoError(t, increment(t.Context(), unlucky, busy))
	requireValue(t, other, cachedKey, 2)
}
