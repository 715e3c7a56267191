package tokenissuer_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/builtin"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/scope"
	"github.com/sekisho/sekisho/internal/store/storetest"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// The example of RFC 7636, appendix B.
const (
	verifier  = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"
	challenge = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
)

func TestRefusedRequests(t *testing.T) {
	f := start(t)
	withPKCE := func(challenge, method string) *issuerv1.AuthorizationRequest {
		return &issuerv1.AuthorizationRequest{ClientId: "app", ResponseType: "code", CodeChallenge: challenge, CodeChallengeMethod: method}
	}
	for _, c := range []struct {
		req      *issuerv1.AuthorizationRequest
		reason   fault.Reason
		redirect string
	}{
		{ask("nobody", "code"), fault.ClientUnknown, ""},
		{ask(builtin.PersonalClient, "token"), fault.ClientUnknown, ""},
		{ask("app", "id_token"), fault.ResponseTypeUnsupported, callback},
		{withPKCE("short", "S256"), fault.InvalidArgument, callback},
		{withPKCE(challenge+"\n", "plain"), fault.InvalidArgument, callback},
		{withPKCE(challenge, "s256"), fault.InvalidArgument, callback},
		{ask("app", "code", "user:all"), fault.ScopeInvalid, callback},
		{ask("app", "code", "role:admin"), fault.ScopeInvalid, callback},
		{ask("app", "code", slices.Repeat([]string{scope.Info}, 65)...), fault.ScopeInvalid, callback},
	} {
		err := f.refused(c.reason, func() error { return errOf(f.authorize("ann", c.req)) })
		require.Equal(t, c.redirect, err.Metadata["redirect_uri"], "%v", c.req)
	}
}

func TestScopeRestrictions(t *testing.T) {
	f := start(t)
	f.edit("app", &issuerv1.Client{ScopeRestrictions: []*issuerv1.ScopeRestriction{
		{Literals: []string{scope.Info}},
		{ClusterRole: &issuerv1.ClusterRoleRestriction{RoleNames: []string{"system:view"}, Namespaces: []string{"*"}}},
		{ClusterRole: &issuerv1.ClusterRoleRestriction{RoleNames: []string{"*"}, Namespaces: []string{"dev"}, AllowEscalation: true}},
	}})
	for _, scopes := range []string{"user:info", "role:system:view:prod user:info", "role:admin:dev:!"} {
		require.Equal(t, strings.Fields(scopes), must(f.review(f.token("ann", "app", strings.Fields(scopes)...))).GetToken().GetScopes())
	}
	for _, scopes := range []string{"", "user:info user:full", "role:system:view:prod:!", "role:admin:prod", "role:admin:*"} {
		f.refused(fault.AccessDenied, func() error { return errOf(f.authorize("ann", ask("app", "token", strings.Fields(scopes)...))) })
	}
}

func TestPKCE(t *testing.T) {
	f := start(t)
	for _, c := range []struct {
		challenge, method, right string
		wrong                    map[string]fault.Reason
	}{
		{challenge, "S256", verifier, map[string]fault.Reason{"": fault.InvalidArgument, "x": fault.InvalidArgument, challenge: fault.GrantInvalid}},
		{verifier, "plain", verifier, map[string]fault.Reason{"": fault.InvalidArgument, challenge: fault.GrantInvalid}},
		{verifier, "", verifier, map[string]fault.Reason{challenge: fault.GrantInvalid}},
		{"", "S256", "", map[string]fault.Reason{verifier: fault.GrantInvalid}},
	} {
		req := ask("app", "code")
		req.CodeChallenge = c.challenge
		req.CodeChallengeMethod = c.method
		code := must(f.authorize("ann", req)).GetCode()
		redeem := func(verifier string) (*issuerv1.IssuedToken, error) {
			return f.exchange(credentials("app", secret), &issuerv1.AuthorizationCode{Code: code, CodeVerifier: verifier})
		}
		for wrong, reason := range c.wrong {
			f.refused(reason, func() error { return errOf(redeem(wrong)) })
		}
		require.True(t, f.isActive(must(redeem(c.right)).GetAccessToken()))
	}
}

func TestRefusedExchangesLeaveTheCodeUnspent(t *testing.T) {
	f := start(t)
	f.createClient("other")
	code := f.code()
	f.edit("app", &issuerv1.Client{RedirectUris: []string{callback + "2"}})
	for _, c := range []struct {
		client         *issuerv1.ClientCredentials
		code, redirect string
		reason         fault.Reason
	}{
		{credentials("app", "wrong"), code, "", fault.ClientRejected},
		{credentials("app", ""), code, "", fault.ClientRejected},
		{credentials("nobody", ""), code, "", fault.ClientRejected},
		{credentials(builtin.BrowserClient, ""), code, "", fault.ClientRejected},
		{credentials(builtin.CLIClient, "unexpected"), code, "", fault.ClientRejected},
		{&issuerv1.ClientCredentials{ClientId: "app", GatewayPage: true}, code, "", fault.ClientRejected},
		{credentials("other", secret), code, "", fault.GrantInvalid},
		{credentials("app", secret), code, callback + "2", fault.GrantInvalid},
		{credentials("app", secret), "junk", "", fault.GrantInvalid},
		{credentials("app", secret), f.token("ann", builtin.ChallengingClient), "", fault.GrantInvalid},
	} {
		f.refused(c.reason, func() error {
			return errOf(f.exchange(c.client, &issuerv1.AuthorizationCode{Code: c.code, RedirectUri: c.redirect}))
		})
	}
	require.False(t, f.isActive(code), "a code is not a token")
	undecoded := &issuerv1.ClientCredentials{ClientId: "app", ClientSecret: []byte("decoded"), UndecodedSecret: []byte(secret)}
	require.True(t, f.isActive(must(f.exchange(undecoded, &issuerv1.AuthorizationCode{Code: code})).GetAccessToken()))
}

func TestCodesExpire(t *testing.T) {
	f := start(t)
	first := f.code()
	second := f.code()
	f.wait(299 * time.Second)
	must(f.redeem(first))
	f.wait(time.Second)
	f.refused(fault.GrantInvalid, func() error { return errOf(f.redeem(second)) })
}

func TestAReplayRevokesWhatTheCodeGave(t *testing.T) {
	f := start(t)
	code := f.code()
	unrelated := f.token("ann", "app")
	token := must(f.redeem(code)).GetAccessToken()
	f.wait(6 * time.Minute)
	require.True(t, fault.Is(errOf(f.redeem(code)), fault.GrantInvalid))
	require.False(t, f.isActive(token))
	require.True(t, f.isActive(unrelated))
	f.refused(fault.GrantInvalid, func() error { return errOf(f.redeem(code)) })
}

func TestAReplayWithoutTheVerifierRevokesNothing(t *testing.T) {
	f := start(t)
	req := ask(builtin.CLIClient, "code")
	req.CodeChallenge = challenge
	req.CodeChallengeMethod = "S256"
	req.RedirectUri = "http://127.0.0.1/callback"
	code := must(f.authorize("ann", req)).GetCode()
	redeem := func(verifier string) (*issuerv1.IssuedToken, error) {
		return f.exchange(credentials(builtin.CLIClient, ""), &issuerv1.AuthorizationCode{Code: code, CodeVerifier: verifier})
	}
	token := must(redeem(verifier)).GetAccessToken()
	for _, wrong := range []string{"", challenge} {
		f.refused(fault.GrantInvalid, func() error { return errOf(redeem(wrong)) })
	}
	requireReason(t, fault.GrantInvalid, errOf(redeem(verifier)))
	require.False(t, f.isActive(token))
}

func TestOneOfFiftyRedemptionsWins(t *testing.T) {
	f := start(t)
	winners := 0
	code := f.code()
	for _, err := range storetest.Race(50, func(int) error { return errOf(f.redeem(code)) }) {
		if err == nil {
			winners++
		} else {
			require.True(t, fault.Is(err, fault.GrantInvalid), err)
		}
	}
	require.Equal(t, 1, winners)
	require.Zero(t, f.stored("tokens")+f.stored("principal-tokens"), "the losers are replays")
}
