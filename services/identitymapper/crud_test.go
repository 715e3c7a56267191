package identitymapper_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store/storetest"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

// crud is the create, get, update and delete RPCs of one kind, each applied to the same resource.
type crud struct {
	create func(f *fixture, dryRun bool) error
	get    func(f *fixture) (*commonv1.ObjectMeta, error)
	update func(f *fixture, meta *commonv1.ObjectMeta, dryRun bool) error
	delete func(f *fixture, want *commonv1.Preconditions, dryRun bool) error
}

func metaOf(object interface{ GetMetadata() *commonv1.ObjectMeta }, err error) (*commonv1.ObjectMeta, error) {
	if err != nil {
		return nil, err
	}
	return object.GetMetadata(), nil
}

var kinds = map[string]crud{
	"user": {
		create: func(f *fixture, dryRun bool) error {
			user := &mapperv1.User{Metadata: named("x")}
			return errOf(f.CreateUser(f.ctx, &mapperv1.CreateUserRequest{User: user, ValidateOnly: dryRun}))
		},
		get: func(f *fixture) (*commonv1.ObjectMeta, error) {
			return metaOf(f.GetUser(f.ctx, &mapperv1.GetUserRequest{Name: "x"}))
		},
		update: func(f *fixture, meta *commonv1.ObjectMeta, dryRun bool) error {
			user := &mapperv1.User{Metadata: meta}
			return errOf(f.UpdateUser(f.ctx, &mapperv1.UpdateUserRequest{User: user, ValidateOnly: dryRun}))
		},
		delete: func(f *fixture, want *commonv1.Preconditions, dryRun bool) error {
			req := &mapperv1.DeleteUserRequest{Name: "x", Preconditions: want, ValidateOnly: dryRun}
			return errOf(f.DeleteUser(f.ctx, req))
		},
	},
	"group": {
		create: func(f *fixture, dryRun bool) error {
			group := &mapperv1.Group{Metadata: named("x"), Users: []string{"ann"}}
			return errOf(f.CreateGroup(f.ctx, &mapperv1.CreateGroupRequest{Group: group, ValidateOnly: dryRun}))
		},
		get: func(f *fixture) (*commonv1.ObjectMeta, error) {
			return metaOf(f.GetGroup(f.ctx, &mapperv1.GetGroupRequest{Name: "x"}))
		},
		update: func(f *fixture, meta *commonv1.ObjectMeta, dryRun bool) error {
			group := &mapperv1.Group{Metadata: meta, Users: []string{"bob"}}
			return errOf(f.UpdateGroup(f.ctx, &mapperv1.UpdateGroupRequest{Group: group, ValidateOnly: dryRun}))
		},
		delete: func(f *fixture, want *commonv1.Preconditions, dryRun bool) error {
			req := &mapperv1.DeleteGroupRequest{Name: "x", Preconditions: want, ValidateOnly: dryRun}
			return errOf(f.DeleteGroup(f.ctx, req))
		},
	},
	"identity": {
		create: func(f *fixture, dryRun bool) error {
			identity := &mapperv1.Identity{ProviderName: "p", ProviderUserName: "x"}
			req := &mapperv1.CreateIdentityRequest{Identity: identity, ValidateOnly: dryRun}
			return errOf(f.CreateIdentity(f.ctx, req))
		},
		get: func(f *fixture) (*commonv1.ObjectMeta, error) {
			return metaOf(f.GetIdentity(f.ctx, &mapperv1.GetIdentityRequest{Name: "p:x"}))
		},
		update: func(f *fixture, meta *commonv1.ObjectMeta, dryRun bool) error {
			identity := &mapperv1.Identity{Metadata: meta, ProviderName: "p", ProviderUserName: "x"}
			req := &mapperv1.UpdateIdentityRequest{Identity: identity, ValidateOnly: dryRun}
			return errOf(f.UpdateIdentity(f.ctx, req))
		},
		delete: func(f *fixture, want *commonv1.Preconditions, dryRun bool) error {
			req := &mapperv1.DeleteIdentityRequest{Name: "p:x", Preconditions: want, ValidateOnly: dryRun}
			return errOf(f.DeleteIdentity(f.ctx, req))
		},
	},
}

func TestCreateUpdateAndDelete(t *testing.T) {
	const (
		dryRun  = true
		realRun = false
	)
	for name, kind := range kinds {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			require.NoError(t, f.requireNoWrites(func() error { return kind.create(f, dryRun) }))
			f.requireRefused(fault.NotFound, func() error { return errOf(kind.get(f)) })
			require.NoError(t, kind.create(f, realRun))
			f.requireRefused(fault.AlreadyExists, func() error { return kind.create(f, dryRun) })

			meta := must(kind.get(f))
			meta.Labels = map[string]string{"not legal": ""}
			f.requireRefused(fault.InvalidArgument, func() error { return kind.update(f, meta, realRun) })
			meta.Labels = map[string]string{"team": "ops"}
			require.NoError(t, f.requireNoWrites(func() error { return kind.update(f, meta, dryRun) }))
			require.NoError(t, kind.update(f, meta, realRun))
			require.Equal(t, meta.GetLabels(), must(kind.get(f)).GetLabels())
			// meta still has the resource version from before the update.
			f.requireRefused(fault.Conflict, func() error { return kind.update(f, meta, realRun) })

			wrongUID := &commonv1.Preconditions{Uid: "another"}
			f.requireRefused(fault.Conflict, func() error { return kind.delete(f, wrongUID, realRun) })
			require.NoError(t, f.requireNoWrites(func() error { return kind.delete(f, nil, dryRun) }))
			require.NoError(t, kind.delete(f, &commonv1.Preconditions{Uid: meta.GetUid()}, realRun))
			f.requireRefused(fault.NotFound, func() error { return kind.update(f, meta, realRun) })

			// Only the store's own keys are left, once token-issuer has heard of a user's end.
			listed := must(f.ListEndings(f.ctx, &mapperv1.ListEndingsRequest{}))
			must(f.AcknowledgeEndings(f.ctx, &mapperv1.AcknowledgeEndingsRequest{Endings: listed.GetEndings()}))
			remaining := storetest.Dump(t, f.prefix)
			delete(remaining, "stamp")
			require.Equal(t, map[string]string{"format": "2"}, remaining)
		})
	}
}

func TestInvalidResources(t *testing.T) {
	f := newFixture(t)
	invalidUsers := []*mapperv1.User{
		{Metadata: named("a:b")},
		{Metadata: named("a"), Identities: []string{"bare"}},
	}
	for _, user := range invalidUsers {
		f.requireRefused(fault.InvalidArgument, func() error {
			return errOf(f.CreateUser(f.ctx, &mapperv1.CreateUserRequest{User: user}))
		})
	}

	invalidGroups := []*mapperv1.Group{
		{Metadata: named("system:masters")},
		{Metadata: named("a"), Users: []string{"~"}},
	}
	for _, group := range invalidGroups {
		f.requireRefused(fault.InvalidArgument, func() error {
			return errOf(f.CreateGroup(f.ctx, &mapperv1.CreateGroupRequest{Group: group}))
		})
	}

	invalidIdentities := []*mapperv1.Identity{
		{ProviderName: "p", ProviderUserName: "1", Metadata: named("p:2")},
		{ProviderName: "p", ProviderUserName: "1", User: &commonv1.ObjectReference{Name: "ann"}},
	}
	for _, identity := range invalidIdentities {
		f.requireRefused(fault.InvalidArgument, func() error {
			return errOf(f.CreateIdentity(f.ctx, &mapperv1.CreateIdentityRequest{Identity: identity}))
		})
	}
}
