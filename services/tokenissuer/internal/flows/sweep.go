package flows

import (
	"context"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/internal/sweep"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/tokens"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/usage"
)

// Sweeper deletes the flows' dead records.
type Sweeper struct{ deps *Deps }

// NewSweeper returns a Sweeper.
func NewSweeper(deps *Deps) *Sweeper { return &Sweeper{deps: deps} }

// CodesTask deletes the codes that can be neither spent nor replayed.
func (s *Sweeper) CodesTask() sweep.Task {
	return sweepTask(s.deps, codeIndex, usage.OwnerOf, func(code *recordpb.Code) time.Time {
		// A code that was read as unspent may have been spent since, so all are kept as long.
		return code.GetExpireTime().AsTime().Add(spentCodeRetention)
	})
}

// DevicesTask deletes the devices that can get no token, and have had time to hear so.
func (s *Sweeper) DevicesTask() sweep.Task {
	return sweepTask(s.deps, deviceIndex, usage.DevicesOf, func(device *recordpb.Device) time.Time {
		return device.GetExpireTime().AsTime().Add(expiredDeviceRetention)
	})
}

// UserCodesTask deletes the user codes whose devices are gone.
func (s *Sweeper) UserCodesTask() sweep.Task {
	return sweep.Task{Table: userCodeTable, DeleteDead: func(ctx context.Context, entries []store.Entry) error {
		for _, entry := range entries {
			if err := s.deleteUserCodeIfDead(ctx, entry); err != nil {
				return err
			}
		}
		return nil
	}}
}

func (s *Sweeper) deleteUserCodeIfDead(ctx context.Context, entry store.Entry) error {
	userCode, err := store.Decode[*recordpb.UserCode](entry)
	if err != nil {
		return err
	}
	device, err := store.Get(ctx, s.deps.Store, deviceTable.Key(userCode.Value.GetDevice()))
	if err != nil || device.Exists() {
		return err
	}
	// A user code is short, and may have been drawn again.
	return s.deps.Store.DeleteIfUnchanged(ctx, entry)
}

// authorized is a record that stands for an authorization.
type authorized interface {
	proto.Message
	GetAuthority() *tokens.Authorization
}

// sweepTask deletes the records of an index that are past keepUntil, or whose authorization has ended.
func sweepTask[M authorized](d *Deps, index usage.Index, ownerOf func(*tokens.Authorization) usage.Owner, keepUntil func(M) time.Time,
) sweep.Task {
	return sweep.Task{Table: index.Records, DeleteDead: func(ctx context.Context, entries []store.Entry) error {
		authorizations := make([]*tokens.Authorization, len(entries))
		expired := make([]bool, len(entries))
		for i, entry := range entries {
			record, err := store.Decode[M](entry)
			if err != nil {
				return err
			}
			authorizations[i] = record.Value.GetAuthority()
			expired[i] = !d.Now().Before(keepUntil(record.Value))
		}
		ended, err := d.Resolver.HaveEnded(ctx, d.Store.NewView(), authorizations)
		if err != nil {
			return err
		}
		_, err = d.Store.Update(ctx, func(tx *store.Txn) error {
			for i, entry := range entries {
				if expired[i] || ended[i] {
					owner := ownerOf(authorizations[i])
					index.Delete(tx, owner, entry.Key.Parts()[0])
					d.Meter.Swept(tx, owner)
				}
			}
			return nil
		})
		return err
	}}
}
