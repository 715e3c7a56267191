package identitymapper

import (
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	"github.com/sekisho/sekisho/services/identitymapper/internal/recordpb"
)

// sighting updates an identity's state now that its provider has vouched for it. It writes the user only if the state
// changes, since that empties the cache of every replica.
type sighting func(tx *store.Txn, user *recordpb.User, proven *commonv1.ProvenIdentity) error

// noteLogin is the sighting of a person who has authenticated. An identity that was ended starts afresh.
func (s *Service) noteLogin(tx *store.Txn, user *recordpb.User, proven *commonv1.ProvenIdentity) error {
	if !hasIdentityStates(tx) {
		return nil
	}
	name := identityNameOf(proven)
	if state := stateOf(user, name); state.GetEnded() || state.GetMissing() {
		state.Ended = false
		state.Missing = false
		putUser(tx, user)
	}
	if needsGroupsTime(stateOf(user, name), proven, s.now()) {
		editState(user, name).GroupsTime = timestamppb.New(s.now())
		putUser(tx, user)
	}
	return nil
}

func needsGroupsTime(state *recordpb.IdentityState, proven *commonv1.ProvenIdentity, now time.Time) bool {
	// The time is written at most this often in one maximum age. So groups may lapse a little early, but never late.
	const writesPerMaxAge = 30
	maxAge := time.Duration(proven.GetMaxLoginAgeSeconds()) * time.Second
	if maxAge == 0 || len(proven.GetGroups().GetNames()) == 0 {
		return false
	}
	return now.Sub(state.GetGroupsTime().AsTime()) >= maxAge/writesPerMaxAge
}

// noteRecheck is the sighting of an account that the provider has looked up. That cannot undo an ending.
func noteRecheck(tx *store.Txn, user *recordpb.User, proven *commonv1.ProvenIdentity) error {
	name := identityNameOf(proven)
	state := stateOf(user, name)
	if state.GetEnded() {
		return fault.New(fault.LoginEnded, "the identity %q has been ended, and must log in again", name)
	}
	if state.GetMissing() {
		state.Missing = false
		putUser(tx, user)
	}
	return nil
}
