package identitymapper

import (
	"context"
	"slices"

	"github.com/sekisho/sekisho/internal/audit"
	"github.com/sekisho/sekisho/internal/names"
	"github.com/sekisho/sekisho/internal/rpc"
	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/services/identitymapper/internal/recordpb"
)

// identityEvent starts the record of an event about one of a user's identities.
func identityEvent(ctx context.Context, event audit.Event, user *recordpb.User, identity string) audit.Record {
	return audit.Record{
		Event:    event,
		Actor:    administratorOf(ctx),
		Provider: names.ProviderOf(identity),
		Identity: identity,
		User:     nameOf(user.GetUser()),
		UserUID:  user.GetUser().GetMetadata().GetUid(),
	}
}

// administratorOf names the caller, unless that is another part, which only passes on what a provider said.
func administratorOf(ctx context.Context) string {
	caller := rpc.CallerOf(ctx)
	if !caller.IsAdministrator() {
		return ""
	}
	return caller.Name()
}

// auditMemberships has the transaction's changes of groups audited, with one event for each user and source.
func auditMemberships(ctx context.Context, tx *store.Txn, added, removed []membership) {
	tx.AfterCommit(func() {
		var events []*audit.Record
		bySource := map[membership]*audit.Record{}
		eventFor := func(m membership) *audit.Record {
			source := membership{user: m.user, source: m.source}
			if bySource[source] == nil {
				bySource[source] = &audit.Record{
					Event:    audit.GroupsChanged,
					Actor:    administratorOf(ctx),
					User:     m.user,
					Identity: m.source,
				}
				events = append(events, bySource[source])
			}
			return bySource[source]
		}
		for _, m := range removed {
			event := eventFor(m)
			event.GroupsRemoved = append(event.GroupsRemoved, m.group)
		}
		for _, m := range added {
			event := eventFor(m)
			event.GroupsAdded = append(event.GroupsAdded, m.group)
		}
		for _, event := range events {
			slices.Sort(event.GroupsAdded)
			audit.Write(ctx, *event)
		}
	})
}
