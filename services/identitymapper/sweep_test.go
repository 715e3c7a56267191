package identitymapper_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/sekisho/sekisho/internal/store/storetest"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	"github.com/sekisho/sekisho/services/identitymapper/internal/recordpb"
)

func (f *fixture) groupsAfterSweep() []string {
	f.t.Helper()
	require.NoError(f.t, f.Sweep(f.ctx))
	return slices.Sorted(maps.Keys(storetest.Dump(f.t, f.prefix+"groups/")))
}

func TestSweepDeletesOnlyAProvidersEmptyGroups(t *testing.T) {
	f := newFixture(t)
	importGroup := func(group *mapperv1.Group) {
		record := &mapperv1.DirectoryRecord{Record: &mapperv1.DirectoryRecord_Group{Group: group}}
		must(f.ImportDirectory(f.ctx, &mapperv1.ImportDirectoryRequest{Records: []*mapperv1.DirectoryRecord{record}}))
	}
	must(f.CreateGroup(f.ctx, &mapperv1.CreateGroupRequest{Group: &mapperv1.Group{Metadata: named("p:made")}}))
	importGroup(&mapperv1.Group{Metadata: named("p:imported")})
	f.logInAnn("p", "p:made", "p:imported", "p:left", "unprefixed", "p:kept", "ops")
	labelled := f.opsGroup()
	labelled.Metadata.Labels = map[string]string{"a": "b"}
	must(f.UpdateGroup(f.ctx, &mapperv1.UpdateGroupRequest{Group: labelled}))

	f.logInAnn("p", "p:kept")
	require.Equal(t, []string{"ops", "p:imported", "p:kept", "p:made"}, f.groupsAfterSweep())
}

func TestSweepOfGroupsFromRelease1(t *testing.T) {
	f := newFixture(t)
	f.logInAnn("p")
	annotated := named("p:annotated")
	annotated.Annotations = map[string]string{"a": "b"}
	for _, meta := range []*commonv1.ObjectMeta{named("p:plain"), named("plain"), named("other:plain"), annotated} {
		record := must(proto.Marshal(&recordpb.Group{Metadata: meta}))
		must(storetest.Client().Put(f.ctx, f.prefix+"groups/"+meta.GetName(), string(record)))
	}
	require.Equal(t, []string{"other:plain", "p:annotated", "plain"}, f.groupsAfterSweep())
}

func TestALoginThatRacesTheSweepKeepsItsGroup(t *testing.T) {
	f := newFixture(t)
	for range 30 {
		f.logInAnn("p")
		errs := storetest.Race(2, func(i int) error {
			if i == 0 {
				return f.Sweep(f.ctx)
			}
			f.logInAnn("p", "ops")
			return nil
		})
		require.Equal(t, []error{nil, nil}, errs)
		require.Equal(t, []string{"ann"}, f.opsGroup().GetUsers())
	}
}

func TestLongListsOfGroupsTakeTurns(t *testing.T) {
	f := newFixture(t)
	groups := make([]string, 600)
	for i := range groups {
		groups[i] = fmt.Sprintf("%03d", i) + strings.Repeat("g", 1000)
	}
	login := f.logInAnn("p", groups...)
	bob := must(f.logIn(&commonv1.ProvenIdentity{Provider: "p", Id: "bob", MappingMethod: claim}))
	req := &mapperv1.ResolveLoginsRequest{AllowDeferral: true, Queries: []*mapperv1.LoginQuery{
		{Login: login}, {Login: login}, {Login: login}, {Login: login, WithoutGroups: true}, {Login: bob},
	}}
	results := must(f.ResolveLogins(f.ctx, req)).GetResults()
	require.Equal(t, groups, results[0].GetGroups())
	require.True(t, results[2].GetDeferred())
	require.True(t, results[3].GetActive())
	require.Empty(t, results[3].GetGroups())
	require.True(t, results[4].GetActive())

	// A token-issuer of release 1 would take a deferral for a login that has ended.
	req.AllowDeferral = false
	require.Equal(t, groups, must(f.ResolveLogins(f.ctx, req)).GetResults()[2].GetGroups())
}
