package identitymapper_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/rpc"
	"github.com/sekisho/sekisho/internal/scope"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

func TestDeletingAUserDeletesOnlyTheirOwnIdentities(t *testing.T) {
	f := newFixture(t)
	f.logInAnn("p")
	f.createUser("bob", "p:1") // bob lists the identity, but it points at ann.
	must(f.DeleteUser(f.ctx, &mapperv1.DeleteUserRequest{Name: "bob", DeleteIdentities: true}))
	require.Equal(t, 1, f.countRecords("identities"))
	must(f.DeleteUser(f.ctx, &mapperv1.DeleteUserRequest{Name: "ann", DeleteIdentities: true}))
	require.Zero(t, f.countRecords("identities"))
}

func TestAnUpdateCannotEnableAUser(t *testing.T) {
	f := newFixture(t)
	f.createUser("ann")
	f.disableAnn()
	must(f.UpdateUser(f.ctx, &mapperv1.UpdateUserRequest{User: &mapperv1.User{Metadata: named("ann")}}))
	listed := must(f.ListUsers(f.ctx, &mapperv1.ListUsersRequest{})).GetUsers()
	require.True(t, listed[0].GetDisabled())
}

func TestCreateAndUpdateRefuseToDisableAUser(t *testing.T) {
	f := newFixture(t)
	disabled := &mapperv1.User{Metadata: named("ann"), Disabled: true}
	f.requireRefused(fault.InvalidArgument, func() error {
		return errOf(f.CreateUser(f.ctx, &mapperv1.CreateUserRequest{User: disabled}))
	})
	f.createUser("ann")
	f.requireRefused(fault.InvalidArgument, func() error {
		return errOf(f.UpdateUser(f.ctx, &mapperv1.UpdateUserRequest{User: disabled}))
	})

	// The field may be sent back once it is true.
	f.disableAnn()
	require.True(t, must(f.UpdateUser(f.ctx, &mapperv1.UpdateUserRequest{User: disabled})).GetDisabled())
}

func TestUsersCanManageOnlyThemselves(t *testing.T) {
	f := newFixture(t)
	login := f.logInAnn("p")
	f.createUser("bob")
	token := &issuerv1.Token{
		Principal: &commonv1.ObjectReference{Name: "ann", Uid: login.GetUserUid()},
		Identity:  "p:1",
		Scopes:    []string{scope.Full},
	}
	asAnn := rpc.WithCaller(f.ctx, rpc.Caller{Review: &issuerv1.ReviewTokenResponse{Token: token}})

	require.Equal(t, []string{"p:1"}, must(f.GetSelf(asAnn, nil)).GetUser().GetIdentities())
	for _, name := range []string{"bob", "nobody"} {
		f.requireRefused(fault.CallerNotAllowed, func() error {
			return errOf(f.GetUser(asAnn, &mapperv1.GetUserRequest{Name: name}))
		})
		f.requireRefused(fault.CallerNotAllowed, func() error {
			return errOf(f.RevokeUserTokens(asAnn, &mapperv1.RevokeUserTokensRequest{Name: name}))
		})
	}
	must(f.RevokeUserTokens(asAnn, &mapperv1.RevokeUserTokensRequest{Name: "ann"}))
	require.False(t, f.resolve(login).GetActive())

	f.deleteAnn()
	f.createUser("ann")
	f.requireRefused(fault.TokenInvalid, func() error { return errOf(f.GetSelf(asAnn, nil)) })
}
