package batch

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/fault"
)

func newBatcher(run func(context.Context, []int) ([]int, error)) *Batcher[int, int] {
	return &Batcher[int, int]{Run: run, Capacity: 3, Timeout: time.Minute}
}

func TestGathersWhileBusy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var batches [][]int
		release := make(chan struct{})
		b := newBatcher(func(_ context.Context, items []int) ([]int, error) {
			batches = append(batches, items)
			<-release
			return items, nil
		})
		var callers sync.WaitGroup
		for item, weight := range []int{1, 1, 2, 1, 9, 1} {
			callers.Go(func() {
				got, err := b.Do(t.Context(), item, weight)
				assert.Equal(t, item, got)
				assert.NoError(t, err)
			})
			synctest.Wait()
		}
		close(release)
		callers.Wait()
		assert.Equal(t, [][]int{{0}, {1, 2}, {3}, {4}, {5}}, batches)
	})
}

func TestFailuresReachTheCallerAndBlockNothing(t *testing.T) {
	for want, run := range map[string]func(context.Context, []int) ([]int, error){
		"broken":            func(context.Context, []int) ([]int, error) { return nil, errors.New("broken") },
		"panic: oops":       func(context.Context, []int) ([]int, error) { panic("oops") },
		"0 results for 1":   func(context.Context, []int) ([]int, error) { return nil, nil },
		"deadline exceeded": func(ctx context.Context, _ []int) ([]int, error) { <-ctx.Done(); return nil, ctx.Err() },
	} {
		synctest.Test(t, func(t *testing.T) {
			b := newBatcher(run)
			for range 2 {
				_, err := b.Do(t.Context(), 1, 1)
				require.ErrorContains(t, err, want)
			}
		})
	}
}

func TestNobodyWaitsOutASecondTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		runs := 0
		b := newBatcher(func(ctx context.Context, items []int) ([]int, error) {
			if runs++; runs == 1 {
				<-ctx.Done()
			}
			return items, ctx.Err()
		})
		var callers sync.WaitGroup
		for item := range 10 {
			callers.Go(func() {
				_, err := b.Do(t.Context(), item, 1)
				assert.True(t, fault.Is(err, fault.Unavailable) || item == 0 && errors.Is(err, context.DeadlineExceeded), err)
			})
			synctest.Wait()
		}
		callers.Wait()
		_, err := b.Do(t.Context(), 0, 1)
		require.NoError(t, err)
		assert.Equal(t, 2, runs)
	})
}

func TestCancellationAndOverload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		ran := 0
		b := newBatcher(func(ctx context.Context, items []int) ([]int, error) {
			<-release
			if ctx.Err() == nil { // One caller's leaving does not end the batch.
				ran += len(items)
			}
			return items, nil
		})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		for range 2 { // The second caller has left already, and its item is not run.
			_, err := b.Do(ctx, 0, 1)
			require.ErrorIs(t, err, context.DeadlineExceeded)
		}
		for range maxWaiting {
			joined, _ := b.join(0, 1)
			require.NotNil(t, joined)
		}
		_, err := b.Do(t.Context(), 0, 1)
		assert.True(t, fault.Is(err, fault.Unavailable), err)
		close(release)
		synctest.Wait()
		assert.Equal(t, 1+maxWaiting, ran)
	})
}
