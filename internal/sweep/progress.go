package sweep

import (
	"context"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/sekisho/sekisho/internal/store"
)

const (
	dueKey   store.Key = "sweep/due"
	afterKey store.Key = "sweep/after"
)

// progress is what the replicas share.
type progress struct {
	// due is when the next sweep begins, or the present one was to. It is zero in a store that has had no Sweeper.
	due time.Time
	// after is the last key that the present sweep has dealt with. It is empty between sweeps.
	after store.Key
}

func loadProgress(ctx context.Context, records *store.Store) (progress, error) {
	found, err := records.Get(ctx, dueKey, afterKey)
	if err != nil {
		return progress{}, err
	}
	due, err := store.Decode[*timestamppb.Timestamp](found.Entry(dueKey))
	if err != nil || !due.Exists() {
		return progress{}, err
	}
	after, err := store.Decode[*wrapperspb.BytesValue](found.Entry(afterKey))
	if err != nil {
		return progress{}, err
	}
	return progress{due: due.Value.AsTime(), after: store.Key(after.Value.GetValue())}, nil
}

// save does without the write if etcd is full, since the sweep may be what makes room.
func (s *Sweeper) save(ctx context.Context, p progress) error {
	_, err := s.store.Update(ctx, func(tx *store.Txn) error {
		tx.Put(dueKey, timestamppb.New(p.due))
		tx.Put(afterKey, wrapperspb.Bytes([]byte(p.after)))
		return nil
	})
	if store.IsFull(err) {
		return nil
	}
	return err
}
