package tokenissuer_test

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/sekisho/sekisho/internal/builtin"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/scope"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

func (f *fixture) approve(user string, scopes ...string) error {
	req := ask("app", "code", scope.Full, scope.Info)
	return errOf(f.Approve(f.ctx, &issuerv1.ApproveRequest{Request: req, Login: f.login(user), Scopes: scopes}))
}

func annsGrant(scopes ...string) *issuerv1.Grant {
	return &issuerv1.Grant{User: &commonv1.ObjectReference{Name: "ann", Uid: "ann-uid"}, Client: "app", Scopes: scopes}
}

func TestAutoStoresNoGrant(t *testing.T) {
	f := start(t)
	f.configure("grantConfig: {method: deny}", "")
	f.edit("app", &issuerv1.Client{GrantMethod: auto})
	require.True(t, f.isActive(f.token("ann", "app")))
	require.Zero(t, f.stored("grants"))
}

func TestOnlyAnAdministratorsGrantPassesDeny(t *testing.T) {
	f := start(t)
	f.configure("grantConfig: {method: deny}", "")
	err := f.refused(fault.AccessDenied, func() error { return errOf(f.authorize("ann", ask("app", "token"))) })
	require.Equal(t, callback, err.Metadata["redirect_uri"])
	f.refused(fault.AccessDenied, func() error { return f.approve("ann", scope.Full) })

	must(f.CreateGrant(f.ctx, &issuerv1.CreateGrantRequest{Grant: annsGrant(scope.Info)}))
	require.True(t, f.isActive(f.token("ann", "app", scope.Info)))
	f.refused(fault.AccessDenied, func() error { return f.approve("ann", scope.Full) })
}

func TestPromptAsksForWhatIsNew(t *testing.T) {
	f := start(t)
	both := ask("app", "token", scope.Full, scope.Info)
	f.edit("app", &issuerv1.Client{GrantMethod: prompt})
	require.Equal(t, both.GetScopes(), must(f.authorize("ann", both)).GetConsent().GetNewScopes())
	require.Zero(t, f.stored("tokens")+f.stored("grants"))
	f.refused(fault.InvalidArgument, func() error { return f.approve("ann", scope.CheckAccess) })

	require.NoError(t, f.approve("ann", scope.Info))
	narrow := f.token("ann", "app", scope.Info)
	require.EqualExportedValues(t,
		&issuerv1.Consent{ClientDisplayName: "app", RedirectUri: callback, NewScopes: []string{scope.Full}, GrantedScopes: []string{scope.Info}},
		must(f.GetConsent(f.ctx, &issuerv1.GetConsentRequest{Request: both, Login: f.login("ann")})))

	require.NoError(t, f.approve("ann", scope.Full))
	require.NotNil(t, must(f.authorize("ann", both)).GetToken())
	require.True(t, f.isActive(narrow), "a wider grant ends nothing")
}

func TestWithdrawalEndsTokensAndCodesForGood(t *testing.T) {
	for name, withdraw := range map[string]func(*fixture){
		"grant deleted": func(f *fixture) { must(f.DeleteGrant(f.ctx, &issuerv1.DeleteGrantRequest{Name: "ann:app"})) },
		"grant narrowed": func(f *fixture) {
			must(f.UpdateGrant(f.ctx, &issuerv1.UpdateGrantRequest{Grant: annsGrant(scope.Info)}))
		},
		"client made again": func(f *fixture) {
			must(f.DeleteClient(f.ctx, &issuerv1.DeleteClientRequest{Name: "app"}))
			f.createClient("app")
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t)
			f.configure("grantConfig: {method: prompt}", "")
			require.NoError(t, f.approve("ann", scope.Full))
			token := f.token("ann", "app")
			code := f.code()
			withdraw(f)
			require.False(t, f.isActive(token))
			require.NotNil(t, must(f.authorize("ann", ask("app", "token"))).GetConsent())

			require.NoError(t, f.approve("ann", scope.Full))
			require.False(t, f.isActive(token))
			f.refused(fault.GrantInvalid, func() error { return errOf(f.redeem(code)) })
		})
	}
}

func TestAnEarlierUsersGrantIsDeleted(t *testing.T) {
	f := start(t)
	earlier := annsGrant(scope.Full)
	f.edit("app", &issuerv1.Client{GrantMethod: prompt})
	earlier.User.Uid = "earlier"
	must(f.CreateGrant(f.ctx, &issuerv1.CreateGrantRequest{Grant: earlier}))

	f.mapper.byUID["ann-uid"] = &mapperv1.ResolvedLogin{}
	f.refused(fault.LoginEnded, func() error { return errOf(f.authorize("ann", ask("app", "token"))) })
	clear(f.mapper.byUID)
	require.NotNil(t, must(f.authorize("ann", ask("app", "token"))).GetConsent())
	require.Zero(t, f.stored("grants"))
}

func TestGrantAdministration(t *testing.T) {
	f := start(t)
	create := func(grant *issuerv1.Grant, dry bool) error {
		return errOf(f.CreateGrant(f.ctx, &issuerv1.CreateGrantRequest{Grant: grant, ValidateOnly: dry}))
	}
	update := func(grant *issuerv1.Grant) error {
		return errOf(f.UpdateGrant(f.ctx, &issuerv1.UpdateGrantRequest{Grant: grant}))
	}
	grant := annsGrant(scope.Info)
	grant.User.Name = "b64:eA"
	require.NoError(t, f.unchanged(func() error { return create(grant, true) }))
	require.NoError(t, create(grant, false))
	f.refused(fault.AlreadyExists, func() error { return create(grant, false) })
	for _, change := range []*issuerv1.Grant{
		{Scopes: []string{"user:all"}},
		{User: &commonv1.ObjectReference{Uid: "another"}},
		{User: &commonv1.ObjectReference{Name: "b64"}, Client: "eA:app"},
	} {
		bad := proto.CloneOf(grant)
		proto.Merge(bad, change)
		f.refused(fault.InvalidArgument, func() error { return update(bad) })
	}
	read := must(f.GetGrant(f.ctx, &issuerv1.GetGrantRequest{Name: "b64:eA:app"}))
	require.NoError(t, update(read))
	f.refused(fault.Conflict, func() error { return update(read) })
	grant.Client = "nobody"
	f.refused(fault.InvalidArgument, func() error { return create(grant, false) })
}

func TestUsersReachOnlyTheirOwnGrants(t *testing.T) {
	f := start(t)
	f.edit("app", &issuerv1.Client{GrantMethod: prompt})
	require.NoError(t, errors.Join(f.approve("ann", scope.Full), f.approve("bob", scope.Full)))
	ann := f.as(f.token("ann", builtin.ChallengingClient))
	require.Len(t, must(f.ListGrants(f.ctx, &issuerv1.ListGrantsRequest{})).GetGrants(), 2)
	require.Len(t, must(f.ListGrants(ann, &issuerv1.ListGrantsRequest{})).GetGrants(), 1)
	require.Empty(t, must(f.ListGrants(ann, &issuerv1.ListGrantsRequest{FieldSelector: "userName=bob"})).GetGrants())
	f.refused(fault.NotFound, func() error { return errOf(f.GetGrant(ann, &issuerv1.GetGrantRequest{Name: "bob:app"})) })
	f.refused(fault.NotFound, func() error { return errOf(f.DeleteGrant(ann, &issuerv1.DeleteGrantRequest{Name: "bob:app"})) })
	must(f.DeleteGrant(ann, &issuerv1.DeleteGrantRequest{Name: "ann:app"}))
	require.Equal(t, 1, f.stored("grants"))
}
