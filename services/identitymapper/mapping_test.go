package identitymapper_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/fault"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

func TestMappingsChangeBothSides(t *testing.T) {
	f := newFixture(t)
	login := f.logInAnn("p", "ops")
	f.createUser("bob")
	mapping := func(identity, user string) *mapperv1.Mapping {
		return &mapperv1.Mapping{
			Identity: &commonv1.ObjectReference{Name: identity},
			User:     &commonv1.ObjectReference{Name: user},
		}
	}
	create := func(identity, user string) error {
		return errOf(f.CreateMapping(f.ctx, &mapperv1.CreateMappingRequest{Mapping: mapping(identity, user)}))
	}
	update := func(identity, user string) error {
		return errOf(f.UpdateMapping(f.ctx, &mapperv1.UpdateMappingRequest{Mapping: mapping(identity, user)}))
	}
	get := func() (*mapperv1.Mapping, error) {
		return f.GetMapping(f.ctx, &mapperv1.GetMappingRequest{Name: "p:1"})
	}

	f.requireRefused(fault.AlreadyExists, func() error { return create("p:1", "bob") })
	f.requireRefused(fault.InvalidArgument, func() error { return create("p:2", "bob") })
	f.requireRefused(fault.InvalidArgument, func() error { return update("p:1", "nobody") })
	dryRun := &mapperv1.UpdateMappingRequest{Mapping: mapping("p:1", "bob"), ValidateOnly: true}
	require.NoError(t, f.requireNoWrites(func() error { return errOf(f.UpdateMapping(f.ctx, dryRun)) }))

	require.NoError(t, update("p:1", "bob"))
	require.Empty(t, must(f.GetUser(f.ctx, &mapperv1.GetUserRequest{Name: "ann"})).GetIdentities())
	require.False(t, f.resolve(login).GetActive(), "ann's login rested on the identity")
	require.Zero(t, f.countRecords("memberships"))
	bobs := must(f.ListIdentities(f.ctx, &mapperv1.ListIdentitiesRequest{FieldSelector: "user.name=bob"}))
	require.Len(t, bobs.GetIdentities(), 1)

	must(f.DeleteMapping(f.ctx, &mapperv1.DeleteMappingRequest{Name: "p:1"}))
	f.requireRefused(fault.NotFound, func() error { return errOf(get()) })
	require.NoError(t, create("p:1", "ann"))
	require.Equal(t, "ann", must(get()).GetUser().GetName())
}
