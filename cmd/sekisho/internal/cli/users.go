package cli

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/sekisho/sekisho/internal/kube"
	"github.com/sekisho/sekisho/internal/paging"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

type userResource = resource[*mapperv1.User, *kube.User]

func usersCommand() *cobra.Command {
	cmd := parentCommand("users", "List, create, disable and delete users")
	cmd.Aliases = []string{"user"}
	users := newUserResource(connectionFlags(cmd))
	cmd.AddCommand(
		users.listCommand(),
		users.getCommand(),
		usersCreateCommand(users),
		users.actionCommand(action{
			use:   "delete NAME...",
			short: "Delete users, with their identities, tokens and group memberships",
			long: `Delete users, with their identities, tokens and group memberships.

Someone who has been deleted can log in again, as a new user. To keep them out, disable them instead.`,
			success: "Deleted the user %q and their identities.",
			run:     deleteUser,
		}),
		users.actionCommand(action{
			use:     "disable NAME...",
			short:   "Revoke users' tokens and refuse their logins",
			success: "Disabled the user %q.",
			run:     disableUser,
		}),
		users.actionCommand(action{
			use:     "enable NAME...",
			short:   "Let disabled users log in again",
			success: "Enabled the user %q.",
			run:     enableUser,
		}),
		users.actionCommand(action{
			use:     "revoke-tokens NAME...",
			short:   "Revoke all of a user's tokens and end their sessions",
			success: "Revoked all tokens of the user %q.",
			run:     revokeUserTokens,
		}),
	)
	return cmd
}

func newUserResource(c *connection) *userResource {
	// OpenShift's table does not show whether a user is disabled, so the command adds a column.
	kind := kube.Users
	kind.Columns = append(slices.Clone(kind.Columns), "Status")
	kind.Cells = func(user *mapperv1.User) []string {
		status := "active"
		if user.GetDisabled() {
			status = "disabled"
		}
		return append(kube.Users.Cells(user), status)
	}
	return &userResource{
		connection: c,
		plural:     "users",
		kind:       kind,
		listPage:   listUsers,
		get:        getUser,
	}
}

func usersCreateCommand(users *userResource) *cobra.Command {
	var fullName string
	cmd := users.actionCommand(action{
		use:     "create NAME...",
		short:   "Create users, so that identities can be linked to them",
		success: "Created the user %q.",
		run: func(call apiCall, name string) error {
			user := &mapperv1.User{
				Metadata: &commonv1.ObjectMeta{Name: name},
				FullName: fullName,
			}
			_, err := call.mapper.CreateUser(call.ctx, &mapperv1.CreateUserRequest{User: user})
			return err
		},
	})
	cmd.ValidArgsFunction = cobra.NoFileCompletions
	cmd.Flags().StringVar(&fullName, "full-name", "", "Set the person's full `NAME`")
	return cmd
}

func listUsers(call apiCall, query listQuery) (paging.Page[*mapperv1.User], error) {
	reply, err := call.mapper.ListUsers(call.ctx, &mapperv1.ListUsersRequest{
		PageToken:     query.pageToken,
		LabelSelector: query.labelSelector,
		FieldSelector: query.fieldSelector,
	})
	if err != nil {
		return paging.Page[*mapperv1.User]{}, err
	}
	return pageOf(reply, reply.GetUsers()), nil
}

func getUser(call apiCall, name string) (*mapperv1.User, error) {
	return call.mapper.GetUser(call.ctx, &mapperv1.GetUserRequest{Name: name})
}

func deleteUser(call apiCall, name string) error {
	_, err := call.mapper.DeleteUser(call.ctx, &mapperv1.DeleteUserRequest{Name: name, DeleteIdentities: true})
	return err
}

func disableUser(call apiCall, name string) error {
	_, err := call.mapper.DisableUser(call.ctx, &mapperv1.DisableUserRequest{Name: name})
	return err
}

func enableUser(call apiCall, name string) error {
	_, err := call.mapper.EnableUser(call.ctx, &mapperv1.EnableUserRequest{Name: name})
	return err
}

func revokeUserTokens(call apiCall, name string) error {
	_, err := call.mapper.RevokeUserTokens(call.ctx, &mapperv1.RevokeUserTokensRequest{Name: name})
	return err
}
