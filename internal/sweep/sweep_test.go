package sweep_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/internal/store/storetest"
	"github.com/sekisho/sekisho/internal/sweep"
)

func TestMain(m *testing.M) { storetest.Main(m) }

const things store.Table = "things"

const thingCount = 600

var quiet = slog.New(slog.DiscardHandler)

// fixture is a store with three pages of things, whose first sweep is due.
type fixture struct {
	t     *testing.T
	store *store.Store
	now   time.Time
}

func start(t *testing.T) *fixture {
	t.Helper()
	f := &fixture{t: t, store: storetest.New(t), now: time.Now()}
	_, err := f.store.Update(t.Context(), func(tx *store.Txn) error {
		for i := range thingCount {
			tx.Put(things.Key(fmt.Sprintf("%03d", i)), nil)
		}
		return nil
	})
	require.NoError(t, err)
	f.requireNoSweep()
	f.now = f.now.Add(time.Minute)
	return f
}

// sweepInNewProcess is a replica that starts, looks once, and stops.
func (f *fixture) sweepInNewProcess(visit func([]store.Entry) error) error {
	task := sweep.Task{Table: things, DeleteDead: func(_ context.Context, entries []store.Entry) error { return visit(entries) }}
	return sweep.NewSweeper(f.store, quiet, func() time.Time { return f.now }, task).SweepIfDue(f.t.Context())
}

func (f *fixture) requireNoSweep() {
	f.t.Helper()
	visited := false
	require.NoError(f.t, f.sweepInNewProcess(func([]store.Entry) error {
		visited = true
		return nil
	}))
	require.False(f.t, visited)
}

func TestASweepOutlastsItsProcesses(t *testing.T) {
	f := start(t)
	seen := 0
	for range 3 {
		pages := 0
		_ = f.sweepInNewProcess(func(entries []store.Entry) error {
			pages++
			if pages > 1 {
				return fault.New(fault.Unavailable, "down")
			}
			seen += len(entries)
			f.now = f.now.Add(10 * time.Second)
			return nil
		})
	}
	require.Equal(t, thingCount, seen)
	f.requireNoSweep()
}

func TestOneReplicaSweepsAtATime(t *testing.T) {
	f := start(t)
	pages := 0
	require.NoError(t, f.sweepInNewProcess(func([]store.Entry) error {
		pages++
		f.requireNoSweep()
		return nil
	}))
	require.Equal(t, 3, pages)
}

func TestABadRecordDoesNotStopTheSweep(t *testing.T) {
	f := start(t)
	seen := 0
	require.NoError(t, f.sweepInNewProcess(func(entries []store.Entry) error {
		seen += len(entries)
		return errors.New("cannot be decoded")
	}))
	require.Equal(t, thingCount, seen)
}

func TestAQueueIsBounded(t *testing.T) {
	queue := sweep.NewQueue(nil, quiet)
	for i := range 4096 {
		require.True(t, queue.Add(fmt.Sprint(i)))
	}
	require.True(t, queue.Add("0"), "it is waiting already")
	require.False(t, queue.Add("one more"))
}
