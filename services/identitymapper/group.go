package identitymapper

import (
	"context"
	"maps"
	"slices"

	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/names"
	"github.com/sekisho/sekisho/internal/resource"
	"github.com/sekisho/sekisho/internal/store"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	"github.com/sekisho/sekisho/services/identitymapper/internal/recordpb"
)

// GetGroup returns a group with its members.
func (s *Service) GetGroup(ctx context.Context, req *mapperv1.GetGroupRequest) (*mapperv1.Group, error) {
	stored, err := expectGroup(ctx, s.store, req.GetName(), resource.NoPreconditions)
	if err != nil {
		return nil, err
	}
	return groupResource(stored), nil
}

// ListGroups lists groups by name.
func (s *Service) ListGroups(ctx context.Context, req *mapperv1.ListGroupsRequest) (*mapperv1.ListGroupsResponse, error) {
	query, err := resource.NewQuery[*mapperv1.Group](req, nil)
	if err != nil {
		return nil, err
	}
	// A group can be large, so only a few are loaded at a time.
	query.BatchSize = 16
	load := func(entries []store.Entry) ([]*mapperv1.Group, error) {
		return s.loadListedGroups(ctx, entries)
	}
	page, nextPageToken, err := query.Page(ctx, s.store, groups.Prefix(), load)
	if err != nil {
		return nil, err
	}
	return &mapperv1.ListGroupsResponse{Groups: page, NextPageToken: nextPageToken}, nil
}

// loadListedGroups returns a group, with its members, for each entry of the groups table. It reads the groups again,
// so that each one's resource version matches its members.
func (s *Service) loadListedGroups(ctx context.Context, entries []store.Entry) ([]*mapperv1.Group, error) {
	groupNames := make([]string, len(entries))
	for i, entry := range entries {
		groupNames[i] = entry.Key.Parts()[0]
	}
	stored, err := loadGroups(ctx, s.store, groupNames...)
	if err != nil {
		return nil, err
	}
	listed := make([]*mapperv1.Group, len(stored))
	for i, group := range stored {
		listed[i] = groupResource(group)
	}
	return listed, nil
}

// CreateGroup creates a group.
func (s *Service) CreateGroup(ctx context.Context, req *mapperv1.CreateGroupRequest) (*mapperv1.Group, error) {
	given := req.GetGroup()
	if err := checkGroup(given); err != nil {
		return nil, err
	}
	name := nameOf(given)
	created, err := resource.Save(ctx, s.store, req, func(tx *store.Txn) (*mapperv1.Group, error) {
		if err := kindGroup.CheckAbsent(ctx, tx, groups.Key(name), name); err != nil {
			return nil, err
		}
		meta := resource.NewMeta(name, given.GetMetadata(), s.now())
		return putGroup(ctx, tx, meta, nil, given.GetUsers()), nil
	})
	if err != nil {
		return nil, err
	}
	s.warnOfUnclaimedAdmins(ctx, name, created.GetUsers())
	return created, nil
}

// UpdateGroup replaces a group's members, labels and annotations.
func (s *Service) UpdateGroup(ctx context.Context, req *mapperv1.UpdateGroupRequest) (*mapperv1.Group, error) {
	given := req.GetGroup()
	if err := checkGroup(given); err != nil {
		return nil, err
	}
	var before []membership
	updated, err := resource.Save(ctx, s.store, req, func(tx *store.Txn) (*mapperv1.Group, error) {
		stored, err := expectGroup(ctx, tx, nameOf(given), given.GetMetadata())
		if err != nil {
			return nil, err
		}
		before = stored.memberships
		meta := resource.UpdatedMeta(stored.Value.GetMetadata(), given.GetMetadata())
		return putGroup(ctx, tx, meta, stored.memberships, given.GetUsers()), nil
	})
	if err != nil {
		return nil, err
	}
	s.warnOfUnclaimedAdmins(ctx, nameOf(given), newMembers(before, updated.GetUsers()))
	return updated, nil
}

// DeleteGroup deletes a group and its memberships.
func (s *Service) DeleteGroup(ctx context.Context, req *mapperv1.DeleteGroupRequest) (*emptypb.Empty, error) {
	_, err := resource.Change(ctx, s.store, req, func(tx *store.Txn) error {
		stored, err := expectGroup(ctx, tx, req.GetName(), req.GetPreconditions())
		if err != nil {
			return err
		}
		tx.Delete(stored.Key)
		return s.deleteMemberships(ctx, tx, req, membership.delete, members.Prefix(req.GetName()))
	})
	if err != nil {
		return nil, err
	}
	return &emptypb.Empty{}, nil
}

// putGroup stores a group whose members are exactly userNames, and returns it. before is its stored memberships.
// A member who stays keeps their sources. A new member's source is the administrator.
func putGroup(ctx context.Context, tx *store.Txn, meta *commonv1.ObjectMeta, before []membership, userNames []string) *mapperv1.Group {
	// The maps are not sized by userNames, which may repeat one name a quarter of a million times.
	wanted := map[string]bool{}
	for _, user := range userNames {
		wanted[user] = true
	}

	var kept, added, removed []membership
	isMember := map[string]bool{}
	for _, m := range before {
		if wanted[m.user] {
			kept = append(kept, m)
			isMember[m.user] = true
		} else {
			m.delete(tx)
			removed = append(removed, m)
		}
	}
	for user := range wanted {
		if !isMember[user] {
			m := membership{group: meta.GetName(), user: user, source: sourceAdministrator}
			m.put(tx)
			added = append(added, m)
		}
	}
	putGroupRecord(tx, meta)
	putEndingsOfMembers(tx, removed)
	auditMemberships(ctx, tx, added, removed)
	return groupWithMembers(meta, slices.Concat(kept, added))
}

// putGroupRecord stores a group for an administrator, which keeps it from being swept when it is empty.
func putGroupRecord(tx *store.Txn, meta *commonv1.ObjectMeta) {
	tx.Put(groups.Key(meta.GetName()), &recordpb.Group{Metadata: meta, Origin: recordpb.GroupOrigin_GROUP_ORIGIN_ADMINISTRATOR})
}

// storedGroup is a group's record and its memberships, read at the same revision.
type storedGroup struct {
	store.Record[*recordpb.Group]
	memberships []membership
}

// loadGroups returns a storedGroup for each name, whether or not the group exists.
func loadGroups(ctx context.Context, from store.Reader, groupNames ...string) ([]storedGroup, error) {
	var keys []store.Key
	for _, name := range groupNames {
		keys = append(keys, groups.Key(name), members.Prefix(name))
	}
	found, err := from.Get(ctx, keys...)
	if err != nil {
		return nil, err
	}
	stored := make([]storedGroup, len(groupNames))
	for i, name := range groupNames {
		record, err := store.Decode[*recordpb.Group](found.Entry(groups.Key(name)))
		if err != nil {
			return nil, err
		}
		stored[i] = storedGroup{
			Record:      record,
			memberships: decodeMemberships(found.Entries(members.Prefix(name))),
		}
	}
	return stored, nil
}

// expectGroup loads a group, which must exist, and checks the request's preconditions.
func expectGroup(ctx context.Context, from store.Reader, name string, want resource.Preconditions) (storedGroup, error) {
	loaded, err := loadGroups(ctx, from, name)
	if err != nil {
		return storedGroup{}, err
	}
	stored := loaded[0]
	if err := kindGroup.CheckPreconditions(name, stored.Value.GetMetadata(), stored.Revision, want); err != nil {
		return storedGroup{}, err
	}
	return stored, nil
}

// groupResource returns a stored group as the API shows it.
func groupResource(stored storedGroup) *mapperv1.Group {
	return resource.WithVersion(groupWithMembers(stored.Value.GetMetadata(), stored.memberships), stored.Revision)
}

// groupWithMembers builds a Group that lists each member once, in sorted order, with all their sources.
func groupWithMembers(meta *commonv1.ObjectMeta, all []membership) *mapperv1.Group {
	byUser := map[string]*mapperv1.Membership{}
	for _, m := range all {
		member := byUser[m.user]
		if member == nil {
			member = &mapperv1.Membership{User: m.user}
			byUser[m.user] = member
		}
		if m.source == sourceAdministrator {
			member.ByAdministrator = true
		} else {
			member.Identities = append(member.Identities, m.source)
		}
	}
	group := &mapperv1.Group{Metadata: meta, Users: slices.Sorted(maps.Keys(byUser))}
	for _, user := range group.GetUsers() {
		group.Memberships = append(group.Memberships, byUser[user])
	}
	return group
}

func checkGroup(group *mapperv1.Group) error {
	var v fault.Violations
	v.Check("metadata.name", names.CheckGroup(nameOf(group)))
	resource.CheckMeta(&v, group.GetMetadata())
	for _, user := range group.GetUsers() {
		if err := names.CheckUser(user); err != nil {
			v.Addf("users", "%q %v", user, err)
		}
	}
	return v.Err()
}
