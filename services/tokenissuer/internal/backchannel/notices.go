// Package backchannel tells clients that a session has ended (OpenID Connect Back-Channel Logout 1.0).
//
// The transaction that ends the session stores a notice for each client, so a logout waits for no client, and no
// crash loses a notice. Each client has a queue of its own, in the order in which the notices are due, so one that
// hangs delays no other. Any replica may deliver any notice. It first moves the notice to a later place in the queue,
// which only one replica can do, and from which another will take it if this one dies.
//
// So a notice is delivered at least once, unless its client stays down for giveUpAfter.
package backchannel

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/internal/sweep"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/clients"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/keys"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/usage"
)

const (
	table       store.Table = "logout-notices"
	giveUpAfter             = 24 * time.Hour
)

// Index counts the notices that wait against their users' limits. A logout is never refused, but someone who logs in and
// out without end while a client is down is refused the next login.
func Index() usage.Index { return usage.Index{Table: "user-notices"} }

// Deps is what Notices works with. A reload replaces what its functions return.
type Deps struct {
	Store      *store.Store
	Clients    *clients.Registry
	Keys       *keys.Signing
	Config     func() *config.Config
	HTTPClient func() *http.Client
	Log        *slog.Logger
	Now        func() time.Time
}

// Notices is the queues of logout tokens.
type Notices struct {
	deps Deps
	// queued tells Run that it need not wait for its next poll.
	queued chan struct{}
}

// NewNotices returns the queues in a store.
func NewNotices(deps Deps) *Notices {
	return &Notices{deps: deps, queued: make(chan struct{}, 1)}
}

// Queue writes into tx a notice of a session's end, for each of the participants whose client wants one.
func (n *Notices) Queue(ctx context.Context, tx *store.Txn, sessionID string, participants []*recordpb.Participant) error {
	now := n.deps.Now()
	view := n.deps.Store.NewView()
	for _, participant := range participants {
		authorization := participant.GetAuthority()
		client, err := n.deps.Clients.Load(ctx, view, authorization.GetClient())
		if err != nil {
			return err
		}
		if !participant.GetWantsLogoutToken() && !client.WantsLogoutToken() {
			continue
		}
		owner := usage.UserOf(authorization.GetLogin())
		expiry := now.Add(giveUpAfter)
		queued := &recordpb.LogoutNotice{
			ClientUid:   authorization.GetClientUid(),
			ClientEpoch: authorization.GetClientEpoch(),
			UserUid:     authorization.GetLogin().GetUserUid(),
			SessionId:   sessionID,
			ExpireTime:  timestamppb.New(expiry),
			User:        owner.Name,
			UsageId:     rand.Text(),
		}
		put(tx, authorization.GetClient(), now, queued)
		Index().PutEntry(tx, usage.Record{Owner: owner, ID: queued.GetUsageId(), Value: queued, Expiry: expiry})
		tx.AfterCommit(n.wake)
	}
	return nil
}

func (n *Notices) wake() {
	select {
	case n.queued <- struct{}{}:
	default:
	}
}

// put stores a notice under a new key, and returns that. It has no lease, so that giving up on it is never silent.
func put(tx *store.Txn, client string, due time.Time, notice *recordpb.LogoutNotice) store.Key {
	key := table.Key(client, sortable(due), rand.Text())
	tx.Put(key, notice)
	return key
}

func deleteNotice(tx *store.Txn, done notice) {
	tx.Delete(done.Key)
	Index().DeleteEntry(tx, done.Value.GetUser(), done.Value.GetUsageId())
}

// sortable writes a time so that keys are in its order.
func sortable(t time.Time) string { return fmt.Sprintf("%015d", t.UnixMilli()) }

func clientIn(key store.Key) string { return key.Parts()[0] }

func isDue(key store.Key, now time.Time) bool { return key.Parts()[1] <= sortable(now) }

// SweepTask gives up on the notices that have expired. Delivery does too, but is slow to get through a long queue whose
// client hangs.
func (n *Notices) SweepTask() sweep.Task {
	return sweep.Task{Table: table, DeleteDead: func(ctx context.Context, entries []store.Entry) error {
		_, err := n.deps.Store.Update(ctx, func(tx *store.Txn) error {
			for _, entry := range entries {
				record, err := store.Decode[*recordpb.LogoutNotice](entry)
				if err != nil {
					return err
				}
				if n.hasExpired(record.Value) {
					n.giveUp(ctx, tx, record)
				}
			}
			return nil
		})
		return err
	}}
}

func (n *Notices) hasExpired(notice *recordpb.LogoutNotice) bool {
	return !n.deps.Now().Before(notice.GetExpireTime().AsTime())
}
