package store_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/internal/store/storetest"
)

// release1CanRead decodes what etcd holds, as a replica that knows only format 1 would.
func release1CanRead(t *testing.T, prefix string, key store.Key) bool {
	t.Helper()
	stored, exists := storetest.Dump(t, prefix)[string(key)]
	require.True(t, exists)
	return proto.Unmarshal([]byte(stored), &wrapperspb.StringValue{}) == nil
}

func TestMigrationLeavesNoRecordThatRelease1CanRead(t *testing.T) {
	ctx := t.Context()
	prefix := storetest.Format1Prefix(t)
	replica := storetest.At(t, prefix)
	migrator := storetest.At(t, prefix)
	// Together they are more than one transaction can hold.
	large := wrapperspb.String(strings.Repeat("x", 100<<10))
	const records = 20
	for i := range records {
		require.NoError(t, write(ctx, replica, func(tx *store.Txn) { tx.Put(table.Key(fmt.Sprint(i)), large) }))
	}
	require.True(t, release1CanRead(t, prefix, table.Key("0")))
	require.True(t, fault.Is(replica.RequireMigrated(ctx, "this"), fault.MigrationNeeded))

	// The migration begins and passes by while another replica is between its reads and its commit.
	late := table.Key("late")
	attempts := 0
	require.NoError(t, write(ctx, replica, func(tx *store.Txn) {
		attempts++
		tx.Put(late, large)
		if attempts > 1 {
			return
		}
		require.NoError(t, migrator.BeginMigration(ctx))
		require.NoError(t, migrator.Rewrite(ctx, table, func(tx *store.Txn, entries []store.Entry) error {
			for _, entry := range entries {
				tx.PutEntry(entry)
			}
			return nil
		}))
	}))
	require.False(t, release1CanRead(t, prefix, late))
	require.True(t, fault.Is(replica.RequireMigrated(ctx, "this"), fault.MigrationNeeded))

	require.NoError(t, migrator.FinishMigration(ctx))
	require.NoError(t, migrator.BeginMigration(ctx), "there is no way back")
	require.NoError(t, replica.RequireMigrated(ctx, "this"))
	for i := range records {
		key := table.Key(fmt.Sprint(i))
		require.False(t, release1CanRead(t, prefix, key))
		record, err := store.Load[*wrapperspb.StringValue](ctx, replica, key)
		require.NoError(t, err)
		require.Equal(t, large.GetValue(), record.Value.GetValue())
	}
}

func TestScanFirstPartsReturnsEachPartOnce(t *testing.T) {
	s := storetest.New(t)
	const first, second store.Table = "first", "second"
	// Some of these sort one way as names, and another way as keys.
	want := []string{"a", "a-b", "a/b", "a0", "a b", "many", "太郎"}
	require.NoError(t, write(t.Context(), s, func(tx *store.Txn) {
		for i := range 600 {
			tx.Put(first.Key("a", fmt.Sprint(i)), nil)
			tx.Put(second.Key("many", fmt.Sprint(i)), nil)
			tx.Put([]store.Table{first, second}[i%2].Key(fmt.Sprint("user", i), "x"), nil)
		}
		for _, part := range want {
			tx.Put(second.Key(part, "x"), nil)
		}
	}))
	for i := range 600 {
		want = append(want, fmt.Sprint("user", i))
	}

	var got []string
	after := ""
	for range 20 {
		parts, err := s.ScanFirstParts(t.Context(), after, first, second)
		require.NoError(t, err)
		if len(parts) == 0 {
			break
		}
		got = append(got, parts...)
		after = parts[len(parts)-1]
	}
	require.ElementsMatch(t, want, got)
}

func TestALockKeepsOthersOutUntilItsWorkEnds(t *testing.T) {
	prefix := storetest.Prefix()
	other := storetest.At(t, prefix)
	nothing := func(context.Context) error { return nil }
	ctx, stop := context.WithCancel(t.Context())
	require.NoError(t, storetest.At(t, prefix).TryWithLock(ctx, "a", func(context.Context) error {
		require.ErrorIs(t, other.TryWithLock(t.Context(), "a", nothing), store.ErrLocked)
		require.NoError(t, other.TryWithLock(t.Context(), "a/b", nothing))
		// A replica that is stopping must still give the lock up.
		stop()
		return nil
	}))
	require.NoError(t, other.TryWithLock(t.Context(), "a", nothing))
}
