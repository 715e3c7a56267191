package identitymapper

import (
	"context"
	"slices"

	"github.com/sekisho/sekisho/internal/audit"
	"github.com/sekisho/sekisho/internal/resource"
	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/services/identitymapper/internal/recordpb"
)

// endCause says why an identity was ended. It is the reason of the audit event.
type endCause string

const (
	causeGone     endCause = "IDENTITY_GONE"
	causeUnlinked endCause = "IDENTITY_UNLINKED"
	causeMoved    endCause = "IDENTITY_MOVED"
	causeDeleted  endCause = "IDENTITY_DELETED"
)

// stateOf returns the state of one of the user's identities. It is nil for the default state.
func stateOf(user *recordpb.User, identity string) *recordpb.IdentityState {
	return user.GetIdentityStates()[identity]
}

// editState returns the state of one of the user's identities, for a caller who will change it and put the user.
func editState(user *recordpb.User, identity string) *recordpb.IdentityState {
	if user.GetIdentityStates() == nil {
		user.IdentityStates = map[string]*recordpb.IdentityState{}
	}
	if stateOf(user, identity) == nil {
		user.IdentityStates[identity] = &recordpb.IdentityState{}
	}
	return stateOf(user, identity)
}

// hasIdentityStates reports whether the transaction may write them. A gateway of release 1 would drop the identity's
// epoch from a login, and an identity-mapper of release 1 would not compare it.
func hasIdentityStates(tx *store.Txn) bool { return tx.Format() > store.OldestFormat }

// listIdentity adds an identity to the user's list. The user may have listed it before, so it gets a new epoch, and
// no earlier login comes back to life.
func listIdentity(tx *store.Txn, user *recordpb.User, identity string) {
	user.User.Identities = append(user.User.Identities, identity)
	if hasIdentityStates(tx) {
		editState(user, identity).Epoch = resource.NewEpoch()
	}
}

// unlistIdentity takes an identity off the user's list, which ends the logins through it. The caller puts the user.
func unlistIdentity(ctx context.Context, tx *store.Txn, user *recordpb.User, identity string, cause endCause) {
	user.User.Identities = slices.DeleteFunc(user.GetUser().GetIdentities(), func(listed string) bool { return listed == identity })
	delete(user.GetIdentityStates(), identity)
	if user.GetUser().GetDisabled() {
		tx.Delete(banKey(identity, nameOf(user.GetUser())))
	}
	announceIdentityEnded(ctx, tx, user, identity, cause)
}

// endIdentity ends the logins through an identity that the user goes on listing. The caller puts the user.
func endIdentity(ctx context.Context, tx *store.Txn, user *recordpb.User, identity string, cause endCause) {
	if !hasIdentityStates(tx) || !slices.Contains(user.GetUser().GetIdentities(), identity) {
		return
	}
	markEnded(user, identity)
	announceIdentityEnded(ctx, tx, user, identity, cause)
}

func markEnded(user *recordpb.User, identity string) {
	state := editState(user, identity)
	state.Reset()
	state.Epoch = resource.NewEpoch()
	state.Ended = true
}

func announceIdentityEnded(ctx context.Context, tx *store.Txn, user *recordpb.User, identity string, cause endCause) {
	putEnding(tx, nameOf(user.GetUser()))
	event := identityEvent(ctx, audit.IdentityEnded, user, identity)
	event.Reason = string(cause)
	tx.AfterCommit(func() { audit.Write(ctx, event) })
}
