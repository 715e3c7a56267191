package identitymapper

import (
	"context"
	"slices"

	"github.com/sekisho/sekisho/internal/opaque"
	"github.com/sekisho/sekisho/internal/store"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

// A ban leads from an identity to a disabled user who lists it. Without it, deleting the identity's own record would
// let the person log in as a new user. It is only an index: the user's record has the last word.

// banPrefix has a digest of the identity's name, so that a user's bans always fit in one transaction.
func banPrefix(identity string) store.Key { return bans.Prefix(opaque.Hash(identity)) }

func banKey(identity, user string) store.Key { return bans.Key(opaque.Hash(identity), user) }

func putBans(tx *store.Txn, user *mapperv1.User) {
	for _, identity := range user.GetIdentities() {
		tx.Put(banKey(identity, nameOf(user)), nil)
	}
}

// deleteBans is for a user who is being enabled or deleted.
func deleteBans(tx *store.Txn, user *mapperv1.User) {
	if !user.GetDisabled() {
		return
	}
	for _, identity := range user.GetIdentities() {
		tx.Delete(banKey(identity, nameOf(user)))
	}
}

// checkNotBanned refuses an identity that a disabled user lists.
func checkNotBanned(ctx context.Context, tx *store.Txn, identity string) error {
	prefix := banPrefix(identity)
	found, err := tx.Get(ctx, prefix)
	if err != nil {
		return err
	}
	for _, entry := range found.Entries(prefix) {
		stored, err := loadUser(ctx, tx, entry.Key.Parts()[1])
		if err != nil {
			return err
		}
		user := stored.Value.GetUser()
		if user.GetDisabled() && slices.Contains(user.GetIdentities(), identity) {
			return errUserDisabled(user)
		}
	}
	return nil
}
