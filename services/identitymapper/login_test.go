package identitymapper_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store/storetest"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

// outcome is how a login ends: as a user, or with a refusal.
type outcome struct {
	user    string
	refusal fault.Reason
}

// outcomes is how a login ends under each mapping method.
type outcomes map[commonv1.MappingMethod]outcome

func underEveryMethod(want outcome) outcomes {
	return outcomes{claim: want, add: want, generate: want, lookup: want}
}

// TestMappingMethods logs the identity "p:1" in, under each method, against each state that the records can be in.
func TestMappingMethods(t *testing.T) {
	var (
		asAnn     = outcome{user: "ann"}
		asAnn2    = outcome{user: "ann2"}
		asAnn3    = outcome{user: "ann3"}
		nameTaken = outcome{refusal: fault.UserNameTaken}
		notMapped = outcome{refusal: fault.IdentityNotMapped}
		disabled  = outcome{refusal: fault.UserDisabled}
	)
	logInOnce := func(f *fixture) { must(f.logIn(ann("p", claim))) }
	createIdentity := func(f *fixture, user *commonv1.ObjectReference) {
		identity := &mapperv1.Identity{ProviderName: "p", ProviderUserName: "1", User: user}
		must(f.CreateIdentity(f.ctx, &mapperv1.CreateIdentityRequest{Identity: identity}))
	}
	tests := map[string]struct {
		setUp func(*fixture)
		want  outcomes
	}{
		"the identity is linked": {
			setUp: logInOnce,
			want:  underEveryMethod(asAnn),
		},
		"the name is free": {
			setUp: func(*fixture) {},
			want:  outcomes{claim: asAnn, add: asAnn, generate: asAnn, lookup: notMapped},
		},
		"the holder lists the identity": {
			setUp: func(f *fixture) { f.createUser("ann", "q:1", "p:1") },
			want:  outcomes{claim: asAnn, add: asAnn, generate: asAnn, lookup: notMapped},
		},
		"the holder has no identities": {
			setUp: func(f *fixture) { f.createUser("ann") },
			want:  outcomes{claim: asAnn, add: asAnn, generate: asAnn2, lookup: notMapped},
		},
		"the holder has other identities": {
			setUp: func(f *fixture) { f.createUser("ann", "q:1") },
			want:  outcomes{claim: nameTaken, add: asAnn, generate: asAnn2, lookup: notMapped},
		},
		"the holder is disabled": {
			setUp: func(f *fixture) {
				f.createUser("ann", "q:1")
				f.disableAnn()
			},
			want: outcomes{claim: disabled, add: disabled, generate: disabled, lookup: notMapped},
		},
		"a numbered user lists the identity": {
			setUp: func(f *fixture) {
				f.createUser("ann", "q:1")
				f.createUser("ann3", "p:1")
			},
			want: outcomes{claim: nameTaken, add: asAnn, generate: asAnn3, lookup: notMapped},
		},
		"the identity names no user": {
			setUp: func(f *fixture) { createIdentity(f, nil) },
			want:  underEveryMethod(notMapped),
		},
		"the identity names a missing user": {
			setUp: func(f *fixture) { createIdentity(f, &commonv1.ObjectReference{Name: "ann", Uid: "x"}) },
			want:  underEveryMethod(notMapped),
		},
		"the identity has a stale UID": {
			setUp: func(f *fixture) {
				f.createUser("ann", "p:1")
				createIdentity(f, &commonv1.ObjectReference{Name: "ann", Uid: "x"})
			},
			want: underEveryMethod(notMapped),
		},
		"the linked user is disabled": {
			setUp: func(f *fixture) {
				logInOnce(f)
				f.disableAnn()
			},
			want: underEveryMethod(disabled),
		},
		"the mapping was deleted": {
			setUp: func(f *fixture) {
				logInOnce(f)
				must(f.DeleteMapping(f.ctx, &mapperv1.DeleteMappingRequest{Name: "p:1"}))
			},
			want: underEveryMethod(notMapped),
		},
		"the user does not list the identity": {
			setUp: func(f *fixture) {
				logInOnce(f)
				must(f.UpdateUser(f.ctx, &mapperv1.UpdateUserRequest{User: &mapperv1.User{Metadata: named("ann")}}))
			},
			want: underEveryMethod(notMapped),
		},
		"the user was deleted": {
			setUp: func(f *fixture) {
				logInOnce(f)
				f.deleteAnn()
			},
			want: outcomes{claim: asAnn, add: asAnn, generate: asAnn, lookup: notMapped},
		},
		"the identity was deleted": {
			setUp: func(f *fixture) {
				logInOnce(f)
				must(f.DeleteIdentity(f.ctx, &mapperv1.DeleteIdentityRequest{Name: "p:1"}))
			},
			want: outcomes{claim: asAnn, add: asAnn, generate: asAnn, lookup: notMapped},
		},
	}
	for name, test := range tests {
		for method, want := range test.want {
			t.Run(name+"/"+method.String(), func(t *testing.T) {
				f := newFixture(t)
				test.setUp(f)
				if want.user == "" {
					f.requireLoginRefused(want.refusal, ann("p", method))
					return
				}
				login := must(f.logIn(ann("p", method)))
				require.Equal(t, want.user, login.GetUser())
				require.NotNil(t, f.resolve(login).GetIdentity(), "the identity is linked to the user")
			})
		}
	}
}

func TestGenerateStopsAtOneHundred(t *testing.T) {
	f := newFixture(t)
	f.createUser("ann")
	for n := 2; n < 100; n++ {
		f.createUser(fmt.Sprint("ann", n))
	}
	require.Equal(t, "ann100", must(f.logIn(ann("p", generate))).GetUser())
	f.requireLoginRefused(fault.UserNameTaken, ann("q", generate))
}

func TestIllegalNamesAreRefused(t *testing.T) {
	f := newFixture(t)
	for _, name := range []string{"~", "..", "a/b", "a%", "system:admin", "a\n"} {
		proven := ann("p", claim)
		proven.PreferredUsername = name
		f.requireLoginRefused(fault.UserNameInvalid, proven)
	}

	inReservedGroup := ann("p", claim)
	inReservedGroup.Groups = &commonv1.GroupNames{Names: []string{"system:masters"}}
	f.requireLoginRefused(fault.InvalidArgument, inReservedGroup)
	f.requireLoginRefused(fault.InvalidArgument, ann("p:q", claim))
	f.requireLoginRefused(fault.InvalidArgument, &commonv1.ProvenIdentity{Provider: "p", Id: "a/b"})
}

func TestConcurrentFirstLogins(t *testing.T) {
	const attempts = 50
	tests := map[string]struct {
		method commonv1.MappingMethod
		// providers is the number of different identities among the attempts. They all ask for the name "ann".
		providers                             int
		wantLogins, wantUsers, wantIdentities int
	}{
		"one identity": {method: generate, providers: 1, wantLogins: 50, wantUsers: 1, wantIdentities: 1},
		"claim":        {method: claim, providers: 50, wantLogins: 1, wantUsers: 1, wantIdentities: 1},
		"generate":     {method: generate, providers: 50, wantLogins: 50, wantUsers: 50, wantIdentities: 50},
		"add":          {method: add, providers: 50, wantLogins: 50, wantUsers: 1, wantIdentities: 50},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			logins := make([]*commonv1.Login, attempts)
			errs := storetest.Race(attempts, func(i int) error {
				var err error
				logins[i], err = f.logIn(ann(fmt.Sprint("p", i%test.providers), test.method))
				return err
			})

			succeeded := 0
			for i, err := range errs {
				if err != nil {
					require.True(t, fault.Is(err, fault.UserNameTaken), err)
					continue
				}
				succeeded++
				require.NotNil(t, f.resolve(logins[i]).GetIdentity())
			}
			require.Equal(t, test.wantLogins, succeeded)
			require.Equal(t, test.wantUsers, f.countRecords("users"))
			require.Equal(t, test.wantIdentities, f.countRecords("identities"))
		})
	}
}

func TestLaterLoginsRefreshTheFullNameAndEmail(t *testing.T) {
	f := newFixture(t)
	proven := ann("p", claim)
	proven.FullName = "Ann"
	proven.Email = "old@example.test"
	must(f.logIn(proven))

	proven.PreferredUsername = "bob"
	proven.FullName = "Bob"
	proven.Email = "new@example.test"
	proven.EmailVerified = true
	login := must(f.logIn(proven))
	require.Equal(t, "ann", login.GetUser())
	require.Equal(t, "Bob", f.resolve(login).GetFullName())
	require.Equal(t, "new@example.test", f.resolve(login).GetIdentity().GetEmail())
	wantExtra := map[string]string{"name": "Ann", "email": "old@example.test", "preferred_username": "ann"}
	require.Equal(t, wantExtra, f.annsIdentity().GetExtra())

	version := f.annsIdentity().GetMetadata().GetResourceVersion()
	must(f.logIn(proven))
	require.Equal(t, version, f.annsIdentity().GetMetadata().GetResourceVersion(), "an ordinary login writes nothing")
}

func TestAReusedNameIsRefusedUntilAnAdministratorRelinksIt(t *testing.T) {
	waysToRelink := map[string]func(*fixture, *commonv1.ObjectReference){
		"by mapping": func(f *fixture, user *commonv1.ObjectReference) {
			mapping := &mapperv1.Mapping{Identity: &commonv1.ObjectReference{Name: "p:1"}, User: user}
			must(f.UpdateMapping(f.ctx, &mapperv1.UpdateMappingRequest{Mapping: mapping}))
		},
		"by identity": func(f *fixture, user *commonv1.ObjectReference) {
			identity := f.annsIdentity()
			identity.User = user
			must(f.UpdateIdentity(f.ctx, &mapperv1.UpdateIdentityRequest{Identity: identity}))
		},
	}
	for name, relink := range waysToRelink {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			proven := ann("p", claim)
			proven.AccountId = "u1"
			must(f.logIn(proven))
			proven.AccountId = "u2"
			f.requireLoginRefused(fault.IdentityReassigned, proven)

			bob := f.createUser("bob", "p:1")
			relink(f, &commonv1.ObjectReference{Name: "bob", Uid: bob.GetMetadata().GetUid()})
			require.Equal(t, "bob", must(f.logIn(proven)).GetUser())
		})
	}
}
