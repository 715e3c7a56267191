package identitymapper

import (
	"context"

	"github.com/sekisho/sekisho/internal/resource"
	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/services/identitymapper/internal/recordpb"
)

// sourceAdministrator is the source of a membership that an administrator made.
const sourceAdministrator = ""

// membership is one reason that a user is in a group.
//
// A transaction that puts or deletes a membership must also write or touch its group. Someone who updates the group
// from an earlier read then gets a conflict.
type membership struct {
	group string
	user  string
	// source is the identity whose provider reported the group, or sourceAdministrator.
	source string
}

// membersKey is the membership's key in the table that is ordered by group.
func (m membership) membersKey() store.Key {
	return members.Key(m.group, m.user, m.source)
}

// membershipsKey is the membership's key in the table that is ordered by user.
func (m membership) membershipsKey() store.Key {
	return memberships.Key(m.user, m.source, m.group)
}

// parseMembershipKey reverses membersKey and membershipsKey.
func parseMembershipKey(key store.Key) membership {
	parts := key.Parts()
	if key.Table() == members {
		return membership{group: parts[0], user: parts[1], source: parts[2]}
	}
	return membership{user: parts[0], source: parts[1], group: parts[2]}
}

// decodeMemberships takes entries from either table.
func decodeMemberships(entries []store.Entry) []membership {
	all := make([]membership, len(entries))
	for i, entry := range entries {
		all[i] = parseMembershipKey(entry.Key)
	}
	return all
}

func loadMemberships(ctx context.Context, from store.Reader, prefixes ...store.Key) ([]membership, error) {
	found, err := from.Get(ctx, prefixes...)
	if err != nil {
		return nil, err
	}
	var all []membership
	for _, prefix := range prefixes {
		all = append(all, decodeMemberships(found.Entries(prefix))...)
	}
	return all, nil
}

func (m membership) put(tx *store.Txn) {
	tx.Put(m.membersKey(), nil)
	tx.Put(m.membershipsKey(), nil)
}

func (m membership) delete(tx *store.Txn) {
	tx.Delete(m.membersKey())
	tx.Delete(m.membershipsKey())
}

func (m membership) deleteAndTouchGroup(tx *store.Txn) {
	m.delete(tx)
	tx.Touch(groups.Key(m.group))
}

// transactionBytes estimates what changing the membership adds to a transaction. Each name is in both of the
// membership's keys, and touching or creating the group repeats the group's name.
func (m membership) transactionBytes() int {
	const overhead = 500
	return overhead + 6*len(m.group) + 2*len(m.user) + 2*len(m.source)
}

// splitIntoBatches divides the memberships, in order, into batches that one transaction can change.
// It returns at least one batch, which is empty if there are no memberships.
func splitIntoBatches(all []membership) [][]membership {
	// This is well under etcd's limit of 1.5 MiB for a request.
	const maxBatchBytes = 400 << 10
	var batches [][]membership
	start := 0
	batchBytes := 0
	for i, m := range all {
		if batchBytes+m.transactionBytes() > maxBatchBytes {
			batches = append(batches, all[start:i])
			start = i
			batchBytes = 0
		}
		batchBytes += m.transactionBytes()
	}
	return append(batches, all[start:])
}

// syncGroups makes the identity's stored memberships match the groups that its provider reported. If the changes do
// not fit in one transaction, it makes some of them, removals first, and returns false. It must then be run again.
func (s *Service) syncGroups(
	ctx context.Context, tx *store.Txn, user, identity string, stored []membership, reported []string,
) (inSync bool) {
	// toAdd starts with every reported group, and loses those that are already stored.
	toAdd := make(map[string]bool, len(reported))
	for _, group := range reported {
		toAdd[group] = true
	}
	var changes []membership
	for _, m := range stored {
		if toAdd[m.group] {
			delete(toAdd, m.group)
		} else {
			changes = append(changes, m) // The provider has stopped reporting this group.
		}
	}
	for group := range toAdd {
		changes = append(changes, membership{group: group, user: user, source: identity})
	}
	if len(changes) == 0 {
		return true
	}

	// A concurrent transaction that deletes or unlinks the user has read the user. Touching the user makes that
	// transaction run again, so it cannot miss a membership that is added here.
	tx.Touch(users.Key(user))
	batches := splitIntoBatches(changes)
	var added, removed []membership
	for _, m := range batches[0] {
		if toAdd[m.group] {
			added = append(added, m)
			m.put(tx)
			tx.TouchOrPut(groups.Key(m.group), &recordpb.Group{
				Metadata: resource.NewMeta(m.group, nil, s.now()),
				Origin:   recordpb.GroupOrigin_GROUP_ORIGIN_PROVIDER,
			})
		} else {
			removed = append(removed, m)
			m.deleteAndTouchGroup(tx)
		}
	}
	putEndingsOfMembers(tx, removed)
	auditMemberships(ctx, tx, added, removed)
	return len(batches) == 1
}

// deleteMemberships calls deleteOne for every membership below the prefixes.
//
// Only the last batch goes into tx. Any others are committed at once, in transactions of their own, and stay deleted
// even if tx fails. That leaves someone in fewer groups and never in more. Call it once in a transaction, and last.
func (s *Service) deleteMemberships(
	ctx context.Context, tx *store.Txn, req resource.DryRunner,
	deleteOne func(membership, *store.Txn), prefixes ...store.Key,
) error {
	all, err := loadMemberships(ctx, tx, prefixes...)
	if err != nil {
		return err
	}
	batches := splitIntoBatches(all)
	last := len(batches) - 1
	for _, batch := range batches[:last] {
		_, err := resource.Change(ctx, s.store, req, func(batchTx *store.Txn) error {
			for _, m := range batch {
				deleteOne(m, batchTx)
			}
			putEndingsOfMembers(batchTx, batch)
			auditMemberships(ctx, batchTx, nil, batch)
			return nil
		})
		if err != nil {
			return err
		}
	}
	for _, m := range batches[last] {
		deleteOne(m, tx)
	}
	putEndingsOfMembers(tx, batches[last])
	auditMemberships(ctx, tx, nil, batches[last])
	return nil
}

// deleteProviderMemberships deletes the memberships that the user has through one identity.
func (s *Service) deleteProviderMemberships(
	ctx context.Context, tx *store.Txn, req resource.DryRunner, user, identity string,
) error {
	return s.deleteMemberships(ctx, tx, req, membership.deleteAndTouchGroup, memberships.Prefix(user, identity))
}
