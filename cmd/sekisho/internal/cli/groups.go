package cli

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/kube"
	"github.com/sekisho/sekisho/internal/paging"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

func groupsCommand() *cobra.Command {
	cmd := parentCommand("groups", "List groups, and change their members")
	cmd.Aliases = []string{"group"}
	c := connectionFlags(cmd)
	users := newUserResource(c)
	groups := &resource[*mapperv1.Group, *kube.Group]{
		connection: c,
		plural:     "groups",
		kind:       kube.Groups,
		listPage:   listGroups,
		get:        getGroup,
	}
	cmd.AddCommand(
		groups.listCommand(),
		groups.getCommand(),
		&cobra.Command{
			Use:               "create NAME [USER...]",
			Short:             "Create a group, with any users that are named as its members",
			Args:              cobra.MinimumNArgs(1),
			ValidArgsFunction: completeFirstThenRest(cobra.NoFileCompletions, users.completeNames),
			RunE: c.run(func(call apiCall, args []string) error {
				return createGroup(call, args[0], args[1:])
			}),
		},
		&cobra.Command{
			Use:               "add-users NAME USER...",
			Short:             "Add users to a group, whether or not they exist yet",
			Args:              cobra.MinimumNArgs(2),
			ValidArgsFunction: completeFirstThenRest(groups.completeNames, users.completeNames),
			RunE: c.run(func(call apiCall, args []string) error {
				return addMembers(call, args[0], args[1:])
			}),
		},
		&cobra.Command{
			Use:   "remove-users NAME USER...",
			Short: "Remove users from a group",
			Long: `Remove users from a group.

If an identity provider reports that a user is a member, their next login adds them again.`,
			Args:              cobra.MinimumNArgs(2),
			ValidArgsFunction: completeFirstThenRest(groups.completeNames, users.completeNames),
			RunE: c.run(func(call apiCall, args []string) error {
				return removeMembers(call, args[0], args[1:])
			}),
		},
		groups.actionCommand(action{
			use:     "delete NAME...",
			short:   "Delete groups",
			success: "Deleted the group %q.",
			run:     deleteGroup,
		}),
	)
	return cmd
}

func listGroups(call apiCall, query listQuery) (paging.Page[*mapperv1.Group], error) {
	reply, err := call.mapper.ListGroups(call.ctx, &mapperv1.ListGroupsRequest{
		PageToken:     query.pageToken,
		LabelSelector: query.labelSelector,
		FieldSelector: query.fieldSelector,
	})
	if err != nil {
		return paging.Page[*mapperv1.Group]{}, err
	}
	return pageOf(reply, reply.GetGroups()), nil
}

func getGroup(call apiCall, name string) (*mapperv1.Group, error) {
	return call.mapper.GetGroup(call.ctx, &mapperv1.GetGroupRequest{Name: name})
}

func createGroup(call apiCall, name string, users []string) error {
	group := &mapperv1.Group{
		Metadata: &commonv1.ObjectMeta{Name: name},
		Users:    users,
	}
	if _, err := call.mapper.CreateGroup(call.ctx, &mapperv1.CreateGroupRequest{Group: group}); err != nil {
		return err
	}
	call.print("Created the group %q.", name)
	return nil
}

func deleteGroup(call apiCall, name string) error {
	_, err := call.mapper.DeleteGroup(call.ctx, &mapperv1.DeleteGroupRequest{Name: name})
	return err
}

func addMembers(call apiCall, group string, users []string) error {
	before, err := editMembers(call, group, func(members []string) []string {
		all := slices.Concat(members, users)
		slices.Sort(all)
		return slices.Compact(all)
	})
	if err != nil {
		return err
	}
	for _, user := range users {
		membership, wasMember := before[user]
		switch {
		case !wasMember:
			call.print("Added %q to the group %q.", user, group)
		case membership.GetByAdministrator():
			call.print("%q is already in the group %q.", user, group)
		default:
			call.print("%q is already in the group %q, for as long as a provider says so.", user, group)
		}
	}
	return nil
}

func removeMembers(call apiCall, group string, users []string) error {
	before, err := editMembers(call, group, func(members []string) []string {
		return slices.DeleteFunc(members, func(member string) bool { return slices.Contains(users, member) })
	})
	if err != nil {
		return err
	}
	return call.forEach(users, func(user string) error {
		membership, wasMember := before[user]
		if !wasMember {
			// This is an error, so that nobody who misspells a name believes that they have taken access away.
			return fault.New(fault.NotFound, "%q is not in the group %q", user, group)
		}
		if sources := membership.GetIdentities(); len(sources) > 0 {
			call.note("warning: the next login through %q puts %q back, unless the provider has changed too",
				sources[0], user)
		}
		call.print("Removed %q from the group %q.", user, group)
		return nil
	})
}

// membershipsByUser is a group's memberships, keyed by user name.
type membershipsByUser map[string]*mapperv1.Membership

// editMembers replaces a group's members with what edit returns. It returns the memberships as they were just
// before the change.
func editMembers(call apiCall, name string, edit func(members []string) []string) (membershipsByUser, error) {
	before := membershipsByUser{}
	err := retryOnConflict.Do(call.ctx, func() error {
		current, err := getGroup(call, name)
		if err != nil {
			return err
		}
		edited := &mapperv1.Group{
			Metadata: current.GetMetadata(),
			Users:    edit(current.GetUsers()),
		}
		if _, err := call.mapper.UpdateGroup(call.ctx, &mapperv1.UpdateGroupRequest{Group: edited}); err != nil {
			return err
		}
		for _, membership := range current.GetMemberships() {
			before[membership.GetUser()] = membership
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return before, nil
}
