package recheck

import (
	"context"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/sekisho/sekisho/internal/store"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

const table store.Table = "rechecks"

// load returns a provider's record, or else the one that it would begin with.
func (r *Rounds) load(ctx context.Context, from store.Reader, provider string) (store.Record[*recordpb.Rechecks], error) {
	record, err := store.Load[*recordpb.Rechecks](ctx, from, table.Key(provider))
	if err != nil {
		return record, err
	}
	if !record.Exists() {
		record.Value = &recordpb.Rechecks{AnsweredTime: timestamppb.New(r.Now())}
	}
	if record.Value.GetStatus() == nil {
		record.Value.Status = &issuerv1.RecheckStatus{}
	}
	return record, nil
}

// update changes a provider's record, and returns the result.
func (r *Rounds) update(ctx context.Context, provider string, change func(*recordpb.Rechecks)) (*recordpb.Rechecks, error) {
	return store.UpdateValue(ctx, r.Store, func(tx *store.Txn) (*recordpb.Rechecks, error) {
		record, err := r.load(ctx, tx, provider)
		if err != nil {
			return nil, err
		}
		change(record.Value)
		tx.Put(table.Key(provider), record.Value)
		return record.Value, nil
	})
}

// nextRound is the number of the first round that has yet to begin.
func nextRound(status *issuerv1.RecheckStatus) int64 {
	return max(status.GetLastRound().GetNumber(), status.GetCurrentRound().GetNumber()) + 1
}

// isDue reports whether a replica should be running a round. An interval of zero leaves only those that are asked for.
func isDue(record *recordpb.Rechecks, interval time.Duration, now time.Time) bool {
	status := record.GetStatus()
	if status.GetCurrentRound() != nil || status.GetRequestedRound() != 0 {
		return true
	}
	lastStart := record.GetAnsweredTime()
	if last := status.GetLastRound(); last != nil {
		lastStart = last.GetStartTime()
	}
	return interval > 0 && now.Sub(lastStart.AsTime()) >= interval
}

// asked is how many identities a round has asked its provider about.
func asked(round *issuerv1.RecheckRound) int32 {
	return round.GetPresent() + round.GetMissing() + round.GetUnanswered()
}
