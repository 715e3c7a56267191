package identitymapper_test

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store/storetest"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

func TestProviderGroupsFollowTheLastLogin(t *testing.T) {
	f := newFixture(t)
	admins := &mapperv1.Group{Metadata: named("admins"), Users: []string{"ann"}}
	must(f.CreateGroup(f.ctx, &mapperv1.CreateGroupRequest{Group: admins}))
	f.logInAnn("q", "shared")
	login := f.logInAnn("p", "ops", "ops", "admins", "shared")
	require.Equal(t, []string{"admins", "ops", "shared"}, f.resolve(login).GetGroups())

	must(f.logIn(ann("p", add)))
	require.Len(t, f.resolve(login).GetGroups(), 3, "a provider that cannot report groups changes nothing")

	f.logInAnn("p")
	require.Equal(t, []string{"admins", "shared"}, f.resolve(login).GetGroups())
	require.Empty(t, f.opsGroup().GetUsers())
}

func TestGetThenPutKeepsSources(t *testing.T) {
	f := newFixture(t)
	f.logInAnn("p", "ops")
	group := f.opsGroup()
	group.Users = append(group.Users, "bob", "bob")
	must(f.UpdateGroup(f.ctx, &mapperv1.UpdateGroupRequest{Group: group}))
	want := []*mapperv1.Membership{
		{User: "ann", Identities: []string{"p:1"}},
		{User: "bob", ByAdministrator: true},
	}
	require.EqualExportedValues(t, want, f.opsGroup().GetMemberships())

	// A login that leaves the group makes an earlier copy of it stale.
	stale := f.opsGroup()
	f.logInAnn("p")
	f.requireRefused(fault.Conflict, func() error {
		return errOf(f.UpdateGroup(f.ctx, &mapperv1.UpdateGroupRequest{Group: stale}))
	})
	listed := must(f.ListGroups(f.ctx, &mapperv1.ListGroupsRequest{})).GetGroups()
	require.Equal(t, []string{"bob"}, listed[0].GetUsers())
}

func TestMembershipsAreDeletedWithWhatTheyDependOn(t *testing.T) {
	changes := map[string]func(*fixture) error{
		"delete the user": func(f *fixture) error {
			return errOf(f.DeleteUser(f.ctx, &mapperv1.DeleteUserRequest{Name: "ann"}))
		},
		"delete the identity": func(f *fixture) error {
			return errOf(f.DeleteIdentity(f.ctx, &mapperv1.DeleteIdentityRequest{Name: "p:1"}))
		},
		"delete the mapping": func(f *fixture) error {
			return errOf(f.DeleteMapping(f.ctx, &mapperv1.DeleteMappingRequest{Name: "p:1"}))
		},
		"delete the group": func(f *fixture) error {
			return errOf(f.DeleteGroup(f.ctx, &mapperv1.DeleteGroupRequest{Name: "ops"}))
		},
		"remove the member": func(f *fixture) error {
			empty := &mapperv1.Group{Metadata: named("ops")}
			return errOf(f.UpdateGroup(f.ctx, &mapperv1.UpdateGroupRequest{Group: empty}))
		},
		"clear the identity's user": func(f *fixture) error {
			withoutUser := &mapperv1.Identity{ProviderName: "p", ProviderUserName: "1"}
			return errOf(f.UpdateIdentity(f.ctx, &mapperv1.UpdateIdentityRequest{Identity: withoutUser}))
		},
	}
	for name, change := range changes {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.logInAnn("p", "ops")
			require.NoError(t, change(f))
			require.Zero(t, f.countRecords("members"))
			require.Zero(t, f.countRecords("memberships"))
		})
	}
}

// groupNames returns n names that start with prefix, in sorted order.
func groupNames(n int, prefix string) []string {
	all := make([]string, n)
	for i := range all {
		all[i] = fmt.Sprintf("%s%04d", prefix, i)
	}
	return all
}

func TestFiveThousandGroups(t *testing.T) {
	f := newFixture(t)
	all := groupNames(5000, "team-")
	login := f.logInAnn("p", all...)
	require.Equal(t, all, f.resolve(login).GetGroups())
	f.logInAnn("p", all[2000:]...)
	require.Equal(t, all[2000:], f.resolve(login).GetGroups())

	must(f.DeleteUser(f.ctx, &mapperv1.DeleteUserRequest{Name: "ann", ValidateOnly: true}))
	require.Equal(t, 3000, f.countRecords("members"))
	f.deleteAnn()
	require.Zero(t, f.countRecords("members"))
	require.Zero(t, f.countRecords("memberships"))
}

func TestRemovingManyIdentitiesFitsEtcdsLimit(t *testing.T) {
	f := newFixture(t)
	for i := range 8 {
		longPrefix := strings.Repeat(strconv.Itoa(i), 1000)
		f.logInAnn(fmt.Sprint("p", i), groupNames(60, longPrefix)...)
	}
	withOneIdentity := &mapperv1.User{Metadata: named("ann"), Identities: []string{"p0:1"}}
	must(f.UpdateUser(f.ctx, &mapperv1.UpdateUserRequest{User: withOneIdentity}))
	require.Equal(t, 60, f.countRecords("memberships"))
}

func TestConcurrentLoginsShareANewGroup(t *testing.T) {
	f := newFixture(t)
	errs := storetest.Race(50, func(i int) error {
		return errOf(f.logIn(&commonv1.ProvenIdentity{
			Provider:      "p",
			Id:            strconv.Itoa(i),
			MappingMethod: claim,
			Groups:        &commonv1.GroupNames{Names: []string{"ops"}},
		}))
	})
	require.NoError(t, errors.Join(errs...))
	require.Len(t, f.opsGroup().GetUsers(), 50)
}
