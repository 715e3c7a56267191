// Package sweep deletes dead records in the background. What is dead is for each service to say.
//
// A [Sweeper] goes through whole tables, and so finds everything in the end. A [Queue] is for the records of one owner
// who is known to have dead ones. Neither is needed for correctness, since whoever reads a record checks it.
package sweep

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/panics"
	"github.com/sekisho/sekisho/internal/retry"
	"github.com/sekisho/sekisho/internal/store"
)

const (
	pollInterval = 5 * time.Second
	saveInterval = 5 * time.Second
	pageSize     = 256
	// pausePerWork leaves etcd and the processor alone for four fifths of a sweep.
	pausePerWork = 4
	// The rest between two sweeps follows what the last one cost, so that a small store is swept often.
	restPerWork = 30
	minRest     = time.Minute
	maxRest     = time.Hour
)

// Task is the sweep of one table.
type Task struct {
	Table store.Table
	// DeleteDead deletes those of a page's entries that are dead. It must be safe to repeat.
	DeleteDead func(context.Context, []store.Entry) error
}

// Below runs the task on the entries whose keys start with these parts, without a pause.
func (t Task) Below(ctx context.Context, records *store.Store, parts ...string) error {
	return records.Walk(ctx, t.Table.Prefix(parts...), func(entries []store.Entry) error {
		return t.DeleteDead(ctx, entries)
	})
}

// Sweeper runs its tasks in turn, on one replica at a time. Its progress is in the store, so a restart neither
// puts a sweep off nor starts it over.
type Sweeper struct {
	store *store.Store
	tasks []Task
	log   *slog.Logger
	now   func() time.Time
	// notBefore stands in for the stored time when etcd is too full to take that.
	notBefore time.Time
}

// NewSweeper returns a Sweeper. Each task must have a table of its own.
func NewSweeper(records *store.Store, log *slog.Logger, now func() time.Time, tasks ...Task) *Sweeper {
	return &Sweeper{store: records, tasks: tasks, log: log, now: now}
}

// SweepAll runs every task at once, without a lock or a pause.
func (s *Sweeper) SweepAll(ctx context.Context) error {
	for _, task := range s.tasks {
		if err := task.Below(ctx, s.store); err != nil {
			return err
		}
	}
	return nil
}

// Run sweeps whenever that is due, and revokes the store's overdue leases, until ctx ends.
func (s *Sweeper) Run(ctx context.Context) {
	// A long sweep must not hold up the leases.
	leasesDone := make(chan struct{})
	go func() {
		defer close(leasesDone)
		s.poll(ctx, "could not revoke overdue leases; will try again", s.store.RevokeOverdueLeases)
	}()
	s.poll(ctx, "could not sweep dead records; will try again", s.SweepIfDue)
	<-leasesDone
}

func (s *Sweeper) poll(ctx context.Context, warning string, work func(context.Context) error) {
	wasFailing := false
	for ctx.Err() == nil {
		err := panics.Catch(func() error { return work(ctx) })
		if err != nil && !wasFailing && ctx.Err() == nil {
			s.log.WarnContext(ctx, warning, "error", err)
		}
		wasFailing = err != nil
		retry.Sleep(ctx, pollInterval)
	}
}

// SweepIfDue begins a sweep whose time has come, or finishes one that was interrupted, unless another replica is at it.
func (s *Sweeper) SweepIfDue(ctx context.Context) error {
	if s.now().Before(s.notBefore) {
		return nil
	}
	stored, err := loadProgress(ctx, s.store)
	if err != nil {
		return err
	}
	if stored.due.IsZero() && s.notBefore.IsZero() {
		s.notBefore = s.now().Add(minRest)
		return s.save(ctx, progress{due: s.notBefore})
	}
	if s.now().Before(stored.due) {
		return nil
	}
	err = s.store.TryWithLock(ctx, "sweep", s.resume)
	switch {
	case errors.Is(err, store.ErrLocked):
		return nil
	case store.IsFull(err):
		// A full etcd takes no lock, but it does take deletes, and needs them most.
		return s.resume(ctx)
	default:
		return err
	}
}

// resume sweeps from where the last attempt got to.
func (s *Sweeper) resume(ctx context.Context) error {
	current, err := loadProgress(ctx, s.store)
	if err != nil {
		return err
	}
	if s.now().Before(current.due) {
		// Another replica finished just before the lock was taken.
		return nil
	}
	first := max(slices.IndexFunc(s.tasks, func(task Task) bool { return task.Table == current.after.Table() }), 0)
	run := &run{Sweeper: s, progress: current, savedAt: s.now()}
	for _, task := range s.tasks[first:] {
		if err := run.sweepTable(ctx, task); err != nil {
			return err
		}
	}
	s.notBefore = s.now().Add(min(max(restPerWork*run.work, minRest), maxRest))
	return s.save(ctx, progress{due: s.notBefore})
}

// run is one replica's part of a sweep.
type run struct {
	*Sweeper
	progress
	savedAt time.Time
	// work is the time taken so far, without the pauses.
	work time.Duration
}

func (r *run) sweepTable(ctx context.Context, task Task) error {
	if r.after.Table() != task.Table {
		r.after = task.Table.Prefix()
	}
	for {
		began := time.Now()
		more, err := r.sweepPage(ctx, task)
		if err != nil {
			return err
		}
		took := time.Since(began)
		r.work += took
		if r.now().Sub(r.savedAt) >= saveInterval {
			if err := r.save(ctx, r.progress); err != nil {
				return err
			}
			r.savedAt = r.now()
		}
		if !more {
			return nil
		}
		retry.Sleep(ctx, pausePerWork*took)
	}
}

func (r *run) sweepPage(ctx context.Context, task Task) (more bool, err error) {
	entries, more, err := r.store.Scan(ctx, task.Table.Prefix(), r.after, pageSize)
	if err != nil || len(entries) == 0 {
		return false, err
	}
	err = task.DeleteDead(ctx, entries)
	if fault.Is(err, fault.Unavailable) {
		return false, err
	}
	if err != nil {
		// Trying again would fail again, and keep the sweep from all that follows.
		r.log.WarnContext(ctx, "the sweep passed over some records", "table", task.Table, "error", err)
	}
	r.after = entries[len(entries)-1].Key
	return more, nil
}
