package tokenissuer_test

import (
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/scope"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

func TestAUsersOwnApprovalDoesNotPassDeny(t *testing.T) {
	f := start(t)
	f.edit("app", &issuerv1.Client{GrantMethod: prompt, AccessTokenMaxAgeSeconds: proto.Int32(0)})
	require.NoError(t, f.approve("ann", scope.Full))
	token := f.token("ann", "app")
	code := f.code()

	f.edit("app", &issuerv1.Client{GrantMethod: deny})
	require.False(t, f.isActive(token))
	f.refused(fault.GrantInvalid, func() error { return errOf(f.redeem(code)) })
	f.refused(fault.AccessDenied, func() error { return errOf(f.authorize("ann", ask("app", "token"))) })
	f.refused(fault.AccessDenied, func() error { return f.approve("ann", scope.Full) })
	require.NoError(t, f.unchanged(func() error { return f.Sweep(f.ctx) }))

	must(f.UpdateGrant(f.ctx, &issuerv1.UpdateGrantRequest{Grant: annsGrant(scope.Full)}))
	require.True(t, f.isActive(token), "an administrator has made the grant theirs")
}

func TestAUserCannotWidenWhatPassesDeny(t *testing.T) {
	f := start(t)
	must(f.CreateGrant(f.ctx, &issuerv1.CreateGrantRequest{Grant: annsGrant(scope.Info)}))
	widenedByAuto := f.token("ann", "app", scope.CheckAccess)
	f.edit("app", &issuerv1.Client{GrantMethod: prompt})
	// Twice, since the second approval finds both scopes in the grant.
	for range 2 {
		require.NoError(t, f.approve("ann", scope.Info, scope.Full))
	}
	narrow := f.token("ann", "app", scope.Info)
	widened := f.token("ann", "app", scope.Info, scope.Full)

	f.edit("app", &issuerv1.Client{GrantMethod: deny})
	require.Equal(t, []bool{true, false, false}, []bool{f.isActive(narrow), f.isActive(widened), f.isActive(widenedByAuto)})
	require.True(t, f.isActive(f.token("ann", "app", scope.Info)))
	f.refused(fault.AccessDenied, func() error { return errOf(f.authorize("ann", ask("app", "token", scope.Full))) })
}

func TestAutoStoresNoApproval(t *testing.T) {
	f := start(t)
	require.NoError(t, f.unchanged(func() error { return f.approve("ann", scope.Full) }))
}

func TestARuleSuspendsTokensUntilItIsUndone(t *testing.T) {
	for name, setRule := range map[string]func(f *fixture, on bool){
		"the server's grant method": func(f *fixture, on bool) {
			f.configure(map[bool]string{true: "grantConfig: {method: deny}"}[on], "")
		},
		"leaving an allowed group": func(f *fixture, on bool) {
			f.mapper.byUID["ann-uid"].Groups = map[bool][]string{false: {"ops"}}[on]
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := startWithEveryGrantType(t)
			f.mapper.byUID["ann-uid"] = &mapperv1.ResolvedLogin{Active: true, Groups: []string{"ops"}, Identity: &mapperv1.LinkedIdentity{}}
			f.edit("app", &issuerv1.Client{AllowedGroups: []string{"ops"}, AccessTokenMaxAgeSeconds: proto.Int32(0)})
			token := f.token("ann", "app")
			offline := f.offline()
			machine := must(f.clientCredentials("app")).GetAccessToken()

			setRule(f, true)
			require.Equal(t, []bool{false, false, true}, []bool{f.isActive(token), f.isActive(offline.GetAccessToken()), f.isActive(machine)})
			f.refused(fault.GrantInvalid, func() error { return errOf(f.refresh(offline)) })
			require.NoError(t, f.Sweep(f.ctx))

			setRule(f, false)
			require.True(t, f.isActive(token))
			require.NoError(t, errOf(f.refresh(offline)))
		})
	}
}
