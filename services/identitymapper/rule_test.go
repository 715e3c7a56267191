package identitymapper_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/audit"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store/storetest"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	"github.com/sekisho/sekisho/services/identitymapper"
)

// resolveWith takes the providers in the config, each with its maxLoginAgeSeconds.
func (f *fixture) resolveWith(providers map[string]int32, login *commonv1.Login) *mapperv1.ResolvedLogin {
	return must(f.ResolveLogins(f.ctx, &mapperv1.ResolveLoginsRequest{
		Queries:   []*mapperv1.LoginQuery{{Login: login}},
		Providers: &mapperv1.ConfiguredProviders{MaxLoginAgeSeconds: providers},
	})).GetResults()[0]
}

var bothProviders = map[string]int32{"p": 0, "q": 0}

// auditing returns a function that gives the events since then.
func (f *fixture) auditing() func() []audit.Record {
	var trail bytes.Buffer
	f.ctx = audit.With(f.ctx, audit.New(&trail, slog.Default()))
	return func() []audit.Record {
		var records []audit.Record
		for line := range bytes.Lines(trail.Bytes()) {
			var record audit.Record
			require.NoError(f.t, json.Unmarshal(line, &record))
			records = append(records, record)
		}
		return records
	}
}

func (f *fixture) ann() *mapperv1.User {
	return must(f.GetUser(f.ctx, &mapperv1.GetUserRequest{Name: "ann"}))
}

func (f *fixture) mapAnnsIdentityTo(user string) *mapperv1.Mapping {
	return &mapperv1.Mapping{Identity: &commonv1.ObjectReference{Name: "p:1"}, User: &commonv1.ObjectReference{Name: user}}
}

func (f *fixture) setAnnsIdentities(identities ...string) {
	user := f.ann()
	user.Identities = identities
	must(f.UpdateUser(f.ctx, &mapperv1.UpdateUserRequest{User: user}))
}

func (f *fixture) pointAnnsIdentityAt(user *mapperv1.User) {
	identity := f.annsIdentity()
	identity.User = &commonv1.ObjectReference{Name: user.GetMetadata().GetName(), Uid: user.GetMetadata().GetUid()}
	must(f.UpdateIdentity(f.ctx, &mapperv1.UpdateIdentityRequest{Identity: identity}))
}

func (f *fixture) markMissing() {
	must(f.MarkIdentityMissing(f.ctx, &mapperv1.MarkIdentityMissingRequest{Identity: "p:1"}))
}

func TestWhatRestsOnAnIdentityEndsWithItForGood(t *testing.T) {
	tests := map[string]struct {
		cause     string
		end, undo func(*fixture)
	}{
		"gone from its provider": {
			cause: "IDENTITY_GONE",
			end: func(f *fixture) {
				f.markMissing()
				must(f.EndMissingIdentity(f.ctx, &mapperv1.EndMissingIdentityRequest{Identity: "p:1"}))
			},
			undo: func(f *fixture) {
				f.requireRefused(fault.LoginEnded, func() error {
					return errOf(f.RefreshIdentity(f.ctx, &mapperv1.RefreshIdentityRequest{Identity: ann("p", add)}))
				})
			},
		},
		"deleted": {
			cause: "IDENTITY_DELETED",
			end:   func(f *fixture) { must(f.DeleteIdentity(f.ctx, &mapperv1.DeleteIdentityRequest{Name: "p:1"})) },
			undo:  func(*fixture) {},
		},
		"its mapping deleted": {
			cause: "IDENTITY_UNLINKED",
			end:   func(f *fixture) { must(f.DeleteMapping(f.ctx, &mapperv1.DeleteMappingRequest{Name: "p:1"})) },
			undo: func(f *fixture) {
				must(f.CreateMapping(f.ctx, &mapperv1.CreateMappingRequest{Mapping: f.mapAnnsIdentityTo("ann")}))
			},
		},
		"its mapping changed": {
			cause: "IDENTITY_MOVED",
			end: func(f *fixture) {
				f.createUser("bob")
				must(f.UpdateMapping(f.ctx, &mapperv1.UpdateMappingRequest{Mapping: f.mapAnnsIdentityTo("bob")}))
			},
			undo: func(f *fixture) {
				must(f.UpdateMapping(f.ctx, &mapperv1.UpdateMappingRequest{Mapping: f.mapAnnsIdentityTo("ann")}))
			},
		},
		"taken off its user's list": {
			cause: "IDENTITY_UNLINKED",
			end:   func(f *fixture) { f.setAnnsIdentities("q:1") },
			undo:  func(f *fixture) { f.setAnnsIdentities("q:1", "p:1") },
		},
		"pointed at another user": {
			cause: "IDENTITY_MOVED",
			end:   func(f *fixture) { f.pointAnnsIdentityAt(f.createUser("bob", "p:1")) },
			undo:  func(f *fixture) { f.pointAnnsIdentityAt(f.ann()) },
		},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			ended := f.logInAnn("p", "ops")
			other := f.logInAnn("q", "dev")
			staff := &mapperv1.Group{Metadata: named("staff"), Users: []string{"ann"}}
			must(f.CreateGroup(f.ctx, &mapperv1.CreateGroupRequest{Group: staff}))
			events := f.auditing()

			test.end(f)
			require.Equal(t, mapperv1.InactiveReason_INACTIVE_REASON_IDENTITY_ENDED, f.resolveWith(bothProviders, ended).GetInactiveReason())
			require.Equal(t, []string{"dev", "staff"}, f.resolveWith(bothProviders, other).GetGroups())
			require.Len(t, must(f.ListEndings(f.ctx, &mapperv1.ListEndingsRequest{})).GetEndings(), 1)
			require.Subset(t, events(), []audit.Record{
				{
					Event: audit.IdentityEnded, Reason: test.cause, Actor: "system:admin",
					Provider: "p", Identity: "p:1", User: "ann", UserUID: ended.GetUserUid(),
				},
				{Event: audit.GroupsChanged, Actor: "system:admin", Identity: "p:1", User: "ann", GroupsRemoved: []string{"ops"}},
			})

			test.undo(f)
			require.True(t, f.resolveWith(bothProviders, f.logInAnn("p")).GetActive())
			require.False(t, f.resolveWith(bothProviders, ended).GetActive())
		})
	}
}

// No round asks about an identity that has been ended, so nothing would take such a membership away again.
func TestAnImportBringsBackNoGroupOfAnEndedIdentity(t *testing.T) {
	f := newFixture(t)
	f.logInAnn("p", "ops")
	other := f.logInAnn("q", "dev")
	exported := must(f.GetGroup(f.ctx, &mapperv1.GetGroupRequest{Name: "ops"}))
	f.markMissing()
	must(f.EndMissingIdentity(f.ctx, &mapperv1.EndMissingIdentityRequest{Identity: "p:1"}))

	record := &mapperv1.DirectoryRecord{Record: &mapperv1.DirectoryRecord_Group{Group: exported}}
	must(f.ImportDirectory(f.ctx, &mapperv1.ImportDirectoryRequest{Records: []*mapperv1.DirectoryRecord{record}}))
	require.Equal(t, []string{"dev"}, f.resolveWith(bothProviders, other).GetGroups())

	f.logInAnn("p", "ops")
	require.Equal(t, []string{"dev", "ops"}, f.resolveWith(bothProviders, other).GetGroups())
}

func TestSavingALinkUnchangedEndsNothing(t *testing.T) {
	f := newFixture(t)
	login := f.logInAnn("p", "ops")
	f.setAnnsIdentities("q:1", "p:1")
	f.pointAnnsIdentityAt(f.ann())
	must(f.UpdateMapping(f.ctx, &mapperv1.UpdateMappingRequest{Mapping: f.mapAnnsIdentityTo("ann")}))
	require.Equal(t, []string{"ops"}, f.resolveWith(bothProviders, login).GetGroups())
}

func TestAProviderThatIsOutOfTheConfigCountsForNothing(t *testing.T) {
	f := newFixture(t)
	suspended := f.logInAnn("p", "ops")
	other := f.logInAnn("q", "dev")
	onlyQ := map[string]int32{"q": 0}
	require.Equal(t, mapperv1.InactiveReason_INACTIVE_REASON_SUSPENDED, f.resolveWith(onlyQ, suspended).GetInactiveReason())
	require.Equal(t, []string{"dev"}, f.resolveWith(onlyQ, other).GetGroups())
	require.False(t, f.resolveWith(nil, other).GetActive(), "with no provider at all")
	require.Equal(t, []string{"dev", "ops"}, f.resolveWith(bothProviders, suspended).GetGroups())

	f.disableAnn()
	require.Equal(t, mapperv1.InactiveReason_INACTIVE_REASON_USER_DISABLED, f.resolveWith(onlyQ, suspended).GetInactiveReason())
}

func TestMaxLoginAgeBoundsALoginAndItsGroups(t *testing.T) {
	f := newFixture(t)
	now := time.Now()
	f.Service = identitymapper.New(storetest.At(t, f.prefix), func() time.Time { return now })
	providers := map[string]int32{"p": 300, "q": 0}
	proven := ann("p", add)
	proven.Groups = &commonv1.GroupNames{Names: []string{"ops"}}
	proven.MaxLoginAgeSeconds = 300
	bounded := must(f.logIn(proven))
	other := f.logInAnn("q")

	now = now.Add(299 * time.Second)
	require.True(t, f.resolveWith(providers, bounded).GetActive())
	require.Equal(t, []string{"ops"}, f.resolveWith(providers, other).GetGroups())
	must(f.RefreshIdentity(f.ctx, &mapperv1.RefreshIdentityRequest{Identity: proven}))
	now = now.Add(time.Second)
	require.Equal(t, mapperv1.InactiveReason_INACTIVE_REASON_LOGIN_TOO_OLD, f.resolveWith(providers, bounded).GetInactiveReason())
	require.Empty(t, f.resolveWith(providers, other).GetGroups())

	must(f.logIn(proven))
	require.Equal(t, []string{"ops"}, f.resolveWith(providers, other).GetGroups())
}

func TestAMissingIdentityVouchesForNoGroup(t *testing.T) {
	f := newFixture(t)
	missing := f.logInAnn("p", "ops", "dev")
	other := f.logInAnn("q", "dev")
	f.markMissing()
	require.True(t, f.resolveWith(bothProviders, missing).GetIdentityMissing())
	require.EqualExportedValues(t,
		&mapperv1.ResolvedLogin{Active: true, Groups: []string{"dev", "ops"}, UnconfirmedGroups: []string{"ops"}},
		f.resolveWith(bothProviders, other))
}

func TestDeletingAnIdentityDoesNotLiftABan(t *testing.T) {
	for _, disableFirst := range []bool{true, false} {
		t.Run(fmt.Sprint("disabled first: ", disableFirst), func(t *testing.T) {
			f := newFixture(t)
			f.logInAnn("p")
			if disableFirst {
				f.disableAnn()
			}
			must(f.DeleteIdentity(f.ctx, &mapperv1.DeleteIdentityRequest{Name: "p:1"}))
			f.disableAnn()
			renamed := ann("p", claim)
			renamed.PreferredUsername = "a.smith"
			f.requireLoginRefused(fault.UserDisabled, renamed)

			must(f.EnableUser(f.ctx, &mapperv1.EnableUserRequest{Name: "ann"}))
			require.Zero(t, f.countRecords("bans"))
			require.Equal(t, "a.smith", must(f.logIn(renamed)).GetUser())
		})
	}
}

func TestANameThatAnAdministratorSetStays(t *testing.T) {
	f := newFixture(t)
	proven := ann("p", claim)
	logInAs := func(fullName string) string {
		proven.FullName = fullName
		return f.resolve(must(f.logIn(proven))).GetFullName()
	}
	logInAs("")
	require.Equal(t, "Ann Adams", logInAs("Ann Adams"))
	require.Equal(t, "Ann Adams", logInAs(""), "silence is no change")

	user := f.ann()
	user.FullName = "Ann Brown"
	must(f.UpdateUser(f.ctx, &mapperv1.UpdateUserRequest{User: user}))
	logInAs("Ann Brown")
	require.Equal(t, "Ann Brown", logInAs("Ann Clark"))
}

func TestAnEndingStaysListedUntilItsLatestVersionIsAcknowledged(t *testing.T) {
	f := newFixture(t)
	f.logInAnn("p")
	list := func() []*mapperv1.Ending {
		return must(f.ListEndings(f.ctx, &mapperv1.ListEndingsRequest{})).GetEndings()
	}
	must(f.RevokeUserTokens(f.ctx, &mapperv1.RevokeUserTokensRequest{Name: "ann"}))
	first := list()
	f.disableAnn()
	must(f.AcknowledgeEndings(f.ctx, &mapperv1.AcknowledgeEndingsRequest{Endings: first}))
	require.Len(t, list(), 1)
	must(f.AcknowledgeEndings(f.ctx, &mapperv1.AcknowledgeEndingsRequest{Endings: list()}))
	require.Empty(t, list())
}

func TestEachChangeOfGroupsIsAudited(t *testing.T) {
	f := newFixture(t)
	f.logInAnn("p", "dev")
	events := f.auditing()
	proven := ann("p", add)
	proven.Groups = &commonv1.GroupNames{Names: []string{"ops"}}
	for range 2 {
		must(f.RefreshIdentity(f.ctx, &mapperv1.RefreshIdentityRequest{Identity: proven}))
	}
	group := f.opsGroup()
	group.Users = []string{"ann", "bob"}
	must(f.UpdateGroup(f.ctx, &mapperv1.UpdateGroupRequest{Group: group, ValidateOnly: true}))
	must(f.UpdateGroup(f.ctx, &mapperv1.UpdateGroupRequest{Group: group}))
	must(f.DeleteGroup(f.ctx, &mapperv1.DeleteGroupRequest{Name: "ops"}))

	change := func(user, identity string, added, removed []string) audit.Record {
		return audit.Record{
			Event: audit.GroupsChanged, Actor: "system:admin",
			User: user, Identity: identity, GroupsAdded: added, GroupsRemoved: removed,
		}
	}
	ops := []string{"ops"}
	require.Equal(t, []audit.Record{
		change("ann", "p:1", ops, []string{"dev"}),
		change("bob", "", ops, nil),
		change("ann", "p:1", nil, ops),
		change("bob", "", nil, ops),
	}, events())
}
