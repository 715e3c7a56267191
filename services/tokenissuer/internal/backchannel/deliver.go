package backchannel

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sekisho/sekisho/internal/panics"
	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/internal/telemetry"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/clients"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

const (
	pollInterval = time.Second
	// maxPostsPerClient is how many notices a replica posts to one client at a time.
	maxPostsPerClient = 8
	// claimDuration is how long other replicas leave a notice to the one that is posting it.
	claimDuration = 2 * postTimeout

	// The delay doubles after each failure.
	firstRetryDelay   = time.Second
	longestRetryDelay = 10 * time.Minute
)

// The values of the label "result" of telemetry.LogoutNotices.
const (
	resultDelivered = "delivered"
	resultFailed    = "failed"
	resultRefused   = "refused"
	resultAbandoned = "abandoned"
)

type notice = store.Record[*recordpb.LogoutNotice]

// Run delivers the notices that are due, until ctx ends. Each client that has any gets a goroutine.
func (n *Notices) Run(ctx context.Context) {
	// An alert on a counter's increase would miss the first one, if that were also the start of the series.
	for _, result := range []string{resultDelivered, resultFailed, resultRefused, resultAbandoned} {
		telemetry.LogoutNotices.WithLabelValues(result)
	}
	var workers sync.WaitGroup
	defer workers.Wait()
	var busy sync.Map
	startWorker := func(client string) {
		if _, isBusy := busy.LoadOrStore(client, true); isBusy {
			return
		}
		workers.Go(func() {
			defer busy.Delete(client)
			err := panics.Catch(func() error { return n.drain(ctx, client) })
			if err != nil && ctx.Err() == nil {
				n.deps.Log.WarnContext(ctx, "could not work on a client's logout tokens; will try again", "client", client, "error", err)
			}
		})
	}

	polls := time.NewTicker(pollInterval)
	defer polls.Stop()
	wasFailing := false
	for {
		err := n.forEachClient(ctx, startWorker)
		if err != nil && !wasFailing && ctx.Err() == nil {
			n.deps.Log.WarnContext(ctx, "could not look for logout tokens to deliver; will try again", "error", err)
		}
		wasFailing = err != nil
		select {
		case <-ctx.Done():
			return
		case <-polls.C:
		case <-n.queued:
		}
	}
}

// forEachClient visits the clients that have a notice, due or not.
func (n *Notices) forEachClient(ctx context.Context, visit func(client string)) error {
	after := ""
	for {
		names, err := n.deps.Store.ScanFirstParts(ctx, after, table)
		if err != nil || len(names) == 0 {
			return err
		}
		for _, name := range names {
			visit(name)
		}
		after = names[len(names)-1]
	}
}

// drain makes an attempt at each of a client's notices that is due.
func (n *Notices) drain(ctx context.Context, client string) error {
	for {
		first, _, err := n.deps.Store.Scan(ctx, table.Prefix(client), "", maxPostsPerClient)
		if err != nil {
			return err
		}
		now := n.deps.Now()
		due := slices.DeleteFunc(first, func(entry store.Entry) bool { return !isDue(entry.Key, now) })
		if len(due) == 0 {
			return nil
		}
		if leave, err := n.isForOtherReplicas(ctx, due[0]); err != nil || leave {
			return err
		}
		var attempts errgroup.Group
		for _, entry := range due {
			attempts.Go(func() error {
				return panics.Catch(func() error { return n.attempt(ctx, entry.Key) })
			})
		}
		if err := attempts.Wait(); err != nil {
			return err
		}
	}
}

// isForOtherReplicas reports whether a notice is for a client that only their configs have. To claim it here would
// only delay it.
func (n *Notices) isForOtherReplicas(ctx context.Context, entry store.Entry) (bool, error) {
	view := n.deps.Store.NewView()
	client, err := n.deps.Clients.Load(ctx, view, clientIn(entry.Key))
	if err != nil || client.Exists() {
		return false, err
	}
	queued, err := store.Decode[*recordpb.LogoutNotice](entry)
	if err != nil {
		return false, err
	}
	return n.deps.Clients.Hides(ctx, view, clientIn(entry.Key), queued.Value)
}

// attempt posts a notice, unless another replica has taken it, and stores the outcome.
func (n *Notices) attempt(ctx context.Context, key store.Key) error {
	claimed, err := n.claim(ctx, key)
	if err != nil || claimed.Value == nil {
		return err
	}
	client, failure := n.recipient(ctx, claimed)
	if errors.Is(failure, errNoRecipient) {
		return n.remove(ctx, claimed)
	}
	if failure == nil {
		failure = n.post(ctx, client, claimed.Value)
	}

	// A replica that is stopping still stores the outcome, so that the notice need not wait for the claim to run out.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), postTimeout)
	defer cancel()
	log := n.deps.Log.With("client", clientIn(key), "session", claimed.Value.GetSessionId())
	switch {
	case failure == nil:
		telemetry.LogoutNotices.WithLabelValues(resultDelivered).Inc()
		return n.remove(ctx, claimed)
	case errors.Is(failure, errRefused):
		telemetry.LogoutNotices.WithLabelValues(resultRefused).Inc()
		log.WarnContext(ctx, "a client refused a logout token, which will not be sent again", "error", failure)
		return n.remove(ctx, claimed)
	default:
		telemetry.LogoutNotices.WithLabelValues(resultFailed).Inc()
		log.WarnContext(ctx, "could not deliver a logout token; will try again", "attempt", claimed.Value.GetAttempts(), "error", failure)
		return n.retryLater(ctx, claimed)
	}
}

var (
	errNoRecipient   = errors.New("the client has been deleted, or no longer wants logout tokens")
	errNotConfigured = errors.New("this replica's config has no backchannelLogoutURI for the client")
)

// recipient returns the client to post a notice to. What this replica's config lacks, another's may have.
func (n *Notices) recipient(ctx context.Context, claimed notice) (clients.Client, error) {
	name := clientIn(claimed.Key)
	found, err := n.deps.Store.Get(ctx, clients.Keys(name)...)
	if err != nil {
		return clients.Client{}, err
	}
	client, err := n.deps.Clients.From(found, name)
	if err != nil {
		return clients.Client{}, err
	}
	isStored, err := n.deps.Clients.Keeps(found, name, claimed.Value)
	switch {
	case err != nil:
		return clients.Client{}, err
	case !isStored:
		return clients.Client{}, errNoRecipient
	case !client.Owns(claimed.Value):
		return clients.Client{}, errNotConfigured
	case client.WantsLogoutToken():
		return client, nil
	case client.GetSource() == issuerv1.ClientSource_CLIENT_SOURCE_API:
		return clients.Client{}, errNoRecipient
	default:
		return clients.Client{}, errNotConfigured
	}
}

// claim returns the notice under its new key. It has no Value if it has expired, or another replica was first.
func (n *Notices) claim(ctx context.Context, key store.Key) (notice, error) {
	return store.UpdateValue(ctx, n.deps.Store, func(tx *store.Txn) (notice, error) {
		found, err := store.Load[*recordpb.LogoutNotice](ctx, tx, key)
		if err != nil || !found.Exists() {
			return notice{}, err
		}
		if n.hasExpired(found.Value) {
			n.giveUp(ctx, tx, found)
			return notice{}, nil
		}
		found.Value.Attempts++
		return n.postpone(tx, found, claimDuration), nil
	})
}

func (n *Notices) retryLater(ctx context.Context, claimed notice) error {
	_, err := n.deps.Store.Update(ctx, func(tx *store.Txn) error {
		found, err := store.Load[*recordpb.LogoutNotice](ctx, tx, claimed.Key)
		if err != nil || !found.Exists() {
			return err
		}
		n.postpone(tx, found, retryDelay(found.Value.GetAttempts()))
		return nil
	})
	return err
}

func retryDelay(attempts int32) time.Duration {
	const maxDoublings = 20
	return min(firstRetryDelay<<min(attempts-1, maxDoublings), longestRetryDelay)
}

// postpone moves a notice to a later place in its queue.
func (n *Notices) postpone(tx *store.Txn, moved notice, delay time.Duration) notice {
	tx.Delete(moved.Key)
	moved.Key = put(tx, clientIn(moved.Key), n.deps.Now().Add(delay), moved.Value)
	return moved
}

func (n *Notices) remove(ctx context.Context, done notice) error {
	_, err := n.deps.Store.Update(ctx, func(tx *store.Txn) error {
		deleteNotice(tx, done)
		return nil
	})
	return err
}

func (n *Notices) giveUp(ctx context.Context, tx *store.Txn, expired notice) {
	deleteNotice(tx, expired)
	tx.AfterCommit(func() {
		telemetry.LogoutNotices.WithLabelValues(resultAbandoned).Inc()
		n.deps.Log.ErrorContext(ctx, "gave up on a logout token; the user may still be logged in to the client",
			"client", clientIn(expired.Key), "session", expired.Value.GetSessionId(), "attempts", expired.Value.GetAttempts())
	})
}
