package identitymapper

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"

	"github.com/sekisho/sekisho/internal/priority"
	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/internal/sweep"
	"github.com/sekisho/sekisho/services/identitymapper/internal/recordpb"
)

// groupsPerDeletion keeps a transaction's guards within what the store batches.
const groupsPerDeletion = 16

// Run does the background work until ctx ends.
func (s *Service) Run(ctx context.Context, log *slog.Logger) {
	ctx = priority.With(ctx, priority.Essential)
	queue := sweep.NewQueue(func(ctx context.Context, group string) error { return s.deleteIfUnused(ctx, group) }, log)
	s.emptiedGroups.Store(queue)
	var work sync.WaitGroup
	work.Go(func() { queue.Run(ctx) })
	work.Go(func() { sweep.NewSweeper(s.store, log, s.now, s.groupsTask()).Run(ctx) })
	work.Wait()
}

// Sweep deletes, now, the groups that a provider made and that have no members left. Run does the same at a gentler pace.
func (s *Service) Sweep(ctx context.Context) error {
	return s.groupsTask().Below(ctx, s.store)
}

// deleteAndSweepGroup deletes a membership, and has its group looked at without waiting for the next sweep.
func (s *Service) deleteAndSweepGroup(m membership, tx *store.Txn) {
	m.deleteAndTouchGroup(tx)
	if queue := s.emptiedGroups.Load(); queue != nil {
		tx.AfterCommit(func() { queue.Add(m.group) })
	}
}

func (s *Service) groupsTask() sweep.Task {
	return sweep.Task{Table: groups, DeleteDead: func(ctx context.Context, entries []store.Entry) error {
		for chunk := range slices.Chunk(entries, groupsPerDeletion) {
			groupNames := make([]string, len(chunk))
			for i, entry := range chunk {
				groupNames[i] = entry.Key.Parts()[0]
			}
			if err := s.deleteIfUnused(ctx, groupNames...); err != nil {
				return err
			}
		}
		return nil
	}}
}

// deleteIfUnused deletes those of the groups that are a provider's and are empty.
//
// A login that joins one meanwhile touches it, which makes this transaction run again. A login that comes just after
// creates it anew.
func (s *Service) deleteIfUnused(ctx context.Context, groupNames ...string) error {
	var keys []store.Key
	for _, name := range groupNames {
		keys = append(keys, groups.Key(name), members.Prefix(name).Head())
	}
	_, err := s.store.Update(ctx, func(tx *store.Txn) error {
		found, err := s.store.Get(ctx, keys...)
		if err != nil {
			return err
		}
		for _, name := range groupNames {
			entry := found.Entry(groups.Key(name))
			if !entry.Exists() || len(found.Entries(members.Prefix(name).Head())) > 0 {
				continue
			}
			isProviders, err := s.isProvidersGroup(ctx, entry)
			if err != nil {
				return err
			}
			if isProviders {
				// Only these are guarded, so that logins to a busy group do not hold up the rest.
				tx.Guard(entry.Key, entry)
				tx.Delete(entry.Key)
			}
		}
		return nil
	})
	return err
}

// isProvidersGroup reports whether a login made the group, and no administrator has written it since.
func (s *Service) isProvidersGroup(ctx context.Context, entry store.Entry) (bool, error) {
	group, err := store.Decode[*recordpb.Group](entry)
	if err != nil {
		return false, err
	}
	if origin := group.Value.GetOrigin(); origin != recordpb.GroupOrigin_GROUP_ORIGIN_UNSPECIFIED {
		return origin == recordpb.GroupOrigin_GROUP_ORIGIN_PROVIDER, nil
	}

	// Release 1 did not say. Its group is taken for a provider's if it holds nothing but a name, and that has
	// the default prefix of a provider through which someone has logged in.
	meta := group.Value.GetMetadata()
	provider, _, hasPrefix := strings.Cut(meta.GetName(), ":")
	if !hasPrefix || len(meta.GetLabels()) > 0 || len(meta.GetAnnotations()) > 0 {
		return false, nil
	}
	migrated, err := s.store.Migrated(ctx)
	if err != nil || !migrated {
		return false, err
	}
	known, _, err := s.store.Scan(ctx, identities.Key(provider+":"), "", 1)
	return len(known) > 0, err
}
