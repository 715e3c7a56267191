package tokenissuer_test

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/sekisho/sekisho/internal/builtin"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/scope"
	"github.com/sekisho/sekisho/internal/store/storetest"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

func TestLifetimes(t *testing.T) {
	for name, c := range map[string]struct {
		server string
		client *int32
		want   int64
	}{
		"default":       {"", nil, 86400},
		"the server's":  {"accessTokenMaxAgeSeconds: 600", nil, 600},
		"the client's":  {"accessTokenMaxAgeSeconds: 600", proto.Int32(900), 900},
		"never expires": {"accessTokenMaxAgeSeconds: 600", proto.Int32(0), 0},
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t)
			f.configure("tokenConfig: {"+c.server+"}", "")
			f.edit("app", &issuerv1.Client{AccessTokenMaxAgeSeconds: c.client})
			token := must(f.redeem(f.code()))
			require.Equal(t, c.want, token.GetExpiresInSeconds())
			for _, pair := range must(storetest.Client().Get(f.ctx, f.prefix, clientv3.WithPrefix())).Kvs {
				if strings.Contains(string(pair.GetKey()), "tokens/") {
					require.Equal(t, c.want != 0, pair.GetLease() != 0, "%s is cleaned up with the token", pair.GetKey())
				}
			}
			f.wait(time.Duration(cmp.Or(c.want, 1e9)-1) * time.Second)
			require.True(t, f.isActive(token.GetAccessToken()))
			f.wait(time.Second)
			require.Equal(t, c.want == 0, f.isActive(token.GetAccessToken()))
		})
	}
}

func TestInactivity(t *testing.T) {
	for name, c := range map[string]struct {
		client *int32
		// The token is used after each pause, in seconds. It is active until the last.
		pauses []time.Duration
	}{
		"unused":                {nil, []time.Duration{300}},
		"use extends it":        {nil, []time.Duration{299, 299, 300}},
		"but not past its life": {nil, []time.Duration{299, 299, 299, 103}},
		"the client's":          {proto.Int32(400), []time.Duration{399, 400}},
		"off for the client":    {proto.Int32(0), []time.Duration{999, 1}},
	} {
		t.Run(name, func(t *testing.T) {
			f := start(t)
			f.configure("tokenConfig: {accessTokenMaxAgeSeconds: 1000, accessTokenInactivityTimeoutSeconds: 300}", "")
			f.edit("app", &issuerv1.Client{AccessTokenInactivityTimeoutSeconds: c.client})
			token := f.token("ann", "app")
			for i, pause := range c.pauses {
				f.wait(pause * time.Second)
				require.Equal(t, i < len(c.pauses)-1, f.isActive(token), "use %d", i)
			}
			require.False(t, f.isActive(token), "a refused use revives nothing")
		})
	}
}

func TestReviewChecksScopesAndAudiences(t *testing.T) {
	f := start(t)
	full := f.token("ann", "app")
	info := f.token("ann", "app", scope.Info)
	f.edit("app", &issuerv1.Client{Audiences: []string{"api"}})
	withAudience := f.token("ann", "app")
	review := func(token, scopes, audiences string) error {
		return errOf(f.ReviewToken(f.ctx, &issuerv1.ReviewTokenRequest{Token: token, Scopes: strings.Fields(scopes), Audiences: strings.Fields(audiences)}))
	}
	require.NoError(t, errors.Join(review(full, "", ""), review(full, "user:info", "api"), review(info, "user:full user:info", ""), review(withAudience, "", "x api")))
	f.refused(fault.ScopeInsufficient, func() error { return review(info, "", "") })
	f.refused(fault.TokenInvalid, func() error { return review(withAudience, "", "") })
	f.refused(fault.TokenInvalid, func() error { return review(withAudience, "", "x") })
	for _, text := range []string{must(f.review(full)).GetToken().GetMetadata().GetName(), full[len("sha256~"):], full + " "} {
		require.False(t, f.isActive(text))
	}
}

func TestTokensFollowTheirUser(t *testing.T) {
	f := start(t)
	token := f.token("ann", "app")
	code := f.code()
	f.mapper.byUID["ann-uid"] = &mapperv1.ResolvedLogin{Active: true, Groups: []string{"ops", "web"}}
	require.Equal(t, []string{"ops", "system:authenticated:oauth", "web"}, must(f.review(token)).GetGroups())

	f.mapper.down = true
	f.refused(fault.Unavailable, func() error { return errOf(f.review(token)) })
	f.refused(fault.Unavailable, func() error { return errOf(f.redeem(code)) })

	f.mapper.down = false
	f.mapper.byUID["ann-uid"] = &mapperv1.ResolvedLogin{}
	require.False(t, f.isActive(token))
	f.refused(fault.GrantInvalid, func() error { return errOf(f.redeem(code)) })
	f.refused(fault.LoginEnded, func() error { return errOf(f.authorize("ann", ask("app", "token"))) })
	f.refused(fault.LoginEnded, func() error { return f.approve("ann", scope.Full) })
}

func TestSimultaneousReviewsEachGetTheirOwnAnswer(t *testing.T) {
	f := start(t)
	tokens := make([]string, 150)
	got := make([]string, 150)
	for i := range tokens {
		tokens[i] = f.token(strconv.Itoa(i), "app")
		f.mapper.byUID[fmt.Sprint(i, "-uid")] = &mapperv1.ResolvedLogin{Active: i%2 == 0, Groups: []string{strconv.Itoa(i)}}
	}
	for i, err := range storetest.Race(len(tokens), func(i int) error {
		review, err := f.review(tokens[i])
		if err == nil {
			got[i] = review.GetGroups()[0]
		}
		return err
	}) {
		require.Equal(t, i%2 == 1, fault.Is(err, fault.TokenInvalid))
		require.Equal(t, i%2 == 0, got[i] == strconv.Itoa(i))
	}
	require.Len(t, must(f.ListTokens(f.ctx, &issuerv1.ListTokensRequest{})).GetTokens(), 75)
}

func TestClientsInspectOnlyTheirOwnTokens(t *testing.T) {
	f := start(t)
	f.createClient("other")
	first := f.token("ann", "app")
	second := f.token("ann", "app")
	introspect := func(client, secret string) error {
		return errOf(f.IntrospectToken(f.ctx, &issuerv1.IntrospectTokenRequest{Client: credentials(client, secret), Token: first}))
	}
	revoke := func(client, secret, token string) error {
		return errOf(f.RevokeToken(f.ctx, &issuerv1.RevokeTokenRequest{Client: credentials(client, secret), Token: token}))
	}
	f.edit(builtin.CLIClient, &issuerv1.Client{MayIntrospectAll: true})
	require.NoError(t, introspect("app", secret))
	f.refused(fault.TokenInvalid, func() error { return introspect("other", secret) })
	f.refused(fault.ClientRejected, func() error { return introspect(builtin.CLIClient, "") })
	f.refused(fault.ClientRejected, func() error { return revoke("app", "wrong", first) })
	f.refused(fault.ClientNotAllowed, func() error { return revoke("other", secret, first) })
	f.refused(fault.ClientNotAllowed, func() error { return revoke(builtin.CLIClient, "", first) })

	f.edit("other", &issuerv1.Client{MayIntrospectAll: true})
	require.NoError(t, introspect("other", secret))
	f.mapper.down = true
	require.NoError(t, errors.Join(revoke("other", secret, first), revoke("app", secret, second), revoke("app", secret, second), revoke("app", secret, "junk")))
	require.Zero(t, f.stored("tokens")+f.stored("principal-tokens"))
}

func TestWhoAdministers(t *testing.T) {
	f := start(t)
	f.configure("", `adminIdentities: ["p:ann", "p:unlinked"], adminGroups: [admins], clients: [
  {name: trusted, mayAdminister: true, redirectURIs: ["https://a.test"]},
  {name: with-audience, mayAdminister: true, redirectURIs: ["https://a.test"], audiences: [api]}]`)
	f.mapper.byUID["member-uid"] = &mapperv1.ResolvedLogin{Active: true, Groups: []string{"admins"}}
	f.mapper.byUID["unlinked-uid"] = &mapperv1.ResolvedLogin{Active: true}
	for _, c := range []struct {
		user, client, scope string
		want                bool
	}{
		{"ann", builtin.ChallengingClient, scope.Full, true},
		{"ann", "trusted", scope.Full, true},
		{"member", builtin.BrowserClient, scope.Full, true},
		{"bob", builtin.ChallengingClient, scope.Full, false},
		{"unlinked", builtin.ChallengingClient, scope.Full, false},
		{"ann", builtin.ChallengingClient, scope.Info, false},
		{"ann", builtin.AccountClient, scope.Full, false},
		{"ann", "with-audience", scope.Full, false},
		{"member", "app", scope.Full, false},
	} {
		require.Equal(t, c.want, must(f.review(f.token(c.user, c.client, c.scope))).GetAdministrator(), "%+v", c)
	}
}

func TestUsersReachOnlyTheirOwnTokens(t *testing.T) {
	f := start(t)
	full := f.token("ann", "app")
	narrow := f.token("ann", "app", scope.Info)
	bobs := f.token("bob", "app")
	remove := func(caller, token string, dry bool) error {
		name := must(f.review(token)).GetToken().GetMetadata().GetName()
		return errOf(f.DeleteToken(f.as(caller), &issuerv1.DeleteTokenRequest{Name: name, ValidateOnly: dry}))
	}
	require.Len(t, must(f.ListTokens(f.as(full), &issuerv1.ListTokensRequest{})).GetTokens(), 2)
	require.Empty(t, must(f.ListTokens(f.as(full), &issuerv1.ListTokensRequest{FieldSelector: "userName=bob"})).GetTokens())
	require.Len(t, must(f.ListTokens(f.ctx, &issuerv1.ListTokensRequest{FieldSelector: "userName=bob,clientName=app"})).GetTokens(), 1)
	f.refused(fault.NotFound, func() error { return remove(full, bobs, false) })
	f.refused(fault.CallerNotAllowed, func() error { return remove(narrow, full, false) })
	pasted := f.refused(fault.NotFound, func() error { return errOf(f.GetToken(f.ctx, &issuerv1.GetTokenRequest{Name: full})) })
	require.NotContains(t, pasted.Message, full)

	require.NoError(t, f.unchanged(func() error { return remove(full, narrow, true) }))
	require.NoError(t, remove(narrow, narrow, false))
	require.False(t, f.isActive(narrow))
}

func TestPersonalTokens(t *testing.T) {
	const day = 24 * time.Hour
	f := start(t)
	f.configure("tokenConfig: {accessTokenInactivityTimeoutSeconds: 3600}", `adminIdentities: ["p:ann"]`)
	create := func(caller, name string, lifetime time.Duration) (*issuerv1.IssuedToken, error) {
		return f.CreatePersonalToken(f.as(caller), &issuerv1.CreatePersonalTokenRequest{
			DisplayName: name, Scopes: []string{scope.Full}, Lifetime: durationpb.New(lifetime),
		})
	}
	code := &issuerv1.AuthorizationCode{Code: must(f.authorize("ann", ask(builtin.AccountClient, "code"))).GetCode()}
	page := must(f.exchange(&issuerv1.ClientCredentials{ClientId: builtin.AccountClient, GatewayPage: true}, code)).GetAccessToken()
	personal := must(create(page, "backups", 90*day)).GetAccessToken()
	require.Equal(t, "backups", must(f.review(personal)).GetToken().GetDisplayName())
	require.False(t, must(f.review(personal)).GetAdministrator())

	for _, caller := range []string{personal, f.token("ann", builtin.ChallengingClient)} {
		f.refused(fault.CallerNotAllowed, func() error { return errOf(create(caller, "x", day)) })
	}
	for _, lifetime := range []time.Duration{0, -day, 90*day + 1} {
		f.refused(fault.InvalidArgument, func() error { return errOf(create(page, "x", lifetime)) })
	}
	f.refused(fault.InvalidArgument, func() error { return errOf(create(page, "x\n", day)) })
	f.edit(builtin.PersonalClient, &issuerv1.Client{GrantMethod: deny})
	f.refused(fault.AccessDenied, func() error { return errOf(create(page, "x", day)) })
	require.False(t, f.isActive(personal))
	f.edit(builtin.PersonalClient, &issuerv1.Client{GrantMethod: auto})

	f.wait(6 * time.Minute)
	require.True(t, fault.Is(errOf(create(page, "x", day)), fault.LoginTooOld))
	f.wait(89 * day)
	require.True(t, f.isActive(personal), "it does not idle out")
	f.wait(day)
	require.False(t, f.isActive(personal))
}

func TestSweepRemovesOnlyTheDead(t *testing.T) {
	f := start(t)
	f.edit("app", &issuerv1.Client{AccessTokenMaxAgeSeconds: proto.Int32(0)})
	kept := f.token("ann", "app")
	f.token("bob", "app")
	f.mapper.byUID["bob-uid"] = &mapperv1.ResolvedLogin{}
	must(f.CreateGrant(f.ctx, &issuerv1.CreateGrantRequest{Grant: annsGrant(scope.Full)}))
	left := func() []int {
		require.NoError(t, f.Sweep(f.ctx))
		return []int{f.stored("tokens"), f.stored("principal-tokens"), f.stored("lasting-tokens"), f.stored("grants")}
	}
	f.mapper.down = true
	f.refused(fault.Unavailable, func() error { return f.Sweep(f.ctx) })
	f.mapper.down = false
	require.Equal(t, []int{1, 1, 1, 1}, left())
	require.True(t, f.isActive(kept))
	must(f.DeleteClient(f.ctx, &issuerv1.DeleteClientRequest{Name: "app"}))
	require.Equal(t, []int{0, 0, 0, 0}, left())
}
