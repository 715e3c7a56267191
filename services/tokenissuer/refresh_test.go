package tokenissuer_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/opaque"
	"github.com/sekisho/sekisho/internal/store/storetest"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

func (f *fixture) offline() *issuerv1.IssuedToken { return f.signIn("offline_access", "user:info") }

// requireEnded checks that nothing of a family works. The newest goes first, so that the check is no replay.
func (f *fixture) requireEnded(newestFirst ...*issuerv1.IssuedToken) {
	f.t.Helper()
	for _, issued := range newestFirst {
		require.False(f.t, f.isActive(issued.GetAccessToken()))
		requireReason(f.t, fault.GrantInvalid, errOf(f.refresh(issued)))
	}
}

func TestRefreshRotatesWithAGracePeriod(t *testing.T) {
	f := startWithEveryGrantType(t)
	first := f.offline()
	unrelated := f.offline()
	second := must(f.refresh(first))
	require.NotEqual(t, first.GetRefreshToken(), second.GetRefreshToken())
	everything := fmt.Sprint(storetest.Dump(t, f.prefix))
	for part := range strings.SplitSeq(strings.TrimPrefix(second.GetRefreshToken(), "refresh~"), ".") {
		require.NotContains(t, everything, part)
	}

	f.wait(9 * time.Second)
	retry := must(f.replica(masterKey('a'), "").refresh(first))
	require.Equal(t, second.GetRefreshToken(), retry.GetRefreshToken())
	require.True(t, f.isActive(first.GetAccessToken()) && f.isActive(second.GetAccessToken()) && f.isActive(retry.GetAccessToken()))

	f.wait(time.Second)
	requireReason(t, fault.GrantInvalid, errOf(f.refresh(first)))
	f.requireEnded(retry, second, first)
	require.NoError(t, errOf(f.refresh(unrelated)))
}

func TestASlowProviderDoesNotMakeARetryAReplay(t *testing.T) {
	f := startWithEveryGrantType(t)
	first := f.offline()
	second := must(f.refresh(first))
	f.wait(9 * time.Second)
	f.directory.meanwhile = func() { f.wait(5 * time.Second) }
	retry, err := f.refresh(first)
	require.NoError(t, err)
	require.Equal(t, second.GetRefreshToken(), retry.GetRefreshToken())
}

func TestARevocationDuringARefreshHolds(t *testing.T) {
	f := startWithEveryGrantType(t)
	issued := f.offline()
	f.directory.meanwhile = func() {
		must(f.RevokeToken(f.ctx, &issuerv1.RevokeTokenRequest{Client: credentials("app", secret), Token: issued.GetRefreshToken()}))
	}
	requireReason(t, fault.GrantInvalid, errOf(f.refresh(issued)))
	f.requireEnded(issued)
}

func TestWhatEndsAFamily(t *testing.T) {
	for name, end := range map[string]func(f *fixture, code string, first, last *issuerv1.IssuedToken){
		"an older token in the grace period": func(f *fixture, _ string, first, _ *issuerv1.IssuedToken) {
			requireReason(f.t, fault.GrantInvalid, errOf(f.refresh(first)))
		},
		"reuse while the provider is down": func(f *fixture, _ string, first, _ *issuerv1.IssuedToken) {
			f.directory.err = fault.New(fault.ProviderUnavailable, "down")
			requireReason(f.t, fault.GrantInvalid, errOf(f.refresh(first)))
		},
		"a replayed code": func(f *fixture, code string, _, _ *issuerv1.IssuedToken) {
			f.wait(30 * time.Second)
			requireReason(f.t, fault.GrantInvalid, errOf(f.redeem(code)))
		},
		"revocation": func(f *fixture, _ string, _, last *issuerv1.IssuedToken) {
			must(f.RevokeToken(f.ctx, &issuerv1.RevokeTokenRequest{Client: credentials("app", secret), Token: last.GetRefreshToken()}))
		},
		"a disabled user": func(f *fixture, _ string, _, _ *issuerv1.IssuedToken) {
			f.mapper.byUID["ann-uid"] = &mapperv1.ResolvedLogin{}
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := startWithEveryGrantType(t)
			code := must(f.codeFor("offline_access"))
			first := must(f.redeem(code))
			last := must(f.refresh(must(f.refresh(first))))
			end(f, code, first, last)
			f.directory.err = nil
			f.requireEnded(last, first)
		})
	}
}

// Format 1 has no rounds of rechecks to leave the decision to.
func TestInFormat1ARefreshThatFindsItsIdentityGoneEndsItsFamily(t *testing.T) {
	for _, reason := range []fault.Reason{fault.CredentialsRejected, fault.IdentityRefused} {
		f := startWithEveryGrantType(t)
		must(storetest.Client().Put(f.ctx, f.prefix+"format", "1"))
		f = f.replica(masterKey('a'), "")
		issued := f.offline()
		f.directory.err = fault.New(reason, "gone")
		requireReason(t, fault.GrantInvalid, errOf(f.refresh(issued)))
		f.directory.err = nil
		f.requireEnded(issued)
	}
}

func TestRefusedRefreshesLeaveTheTokenUnspent(t *testing.T) {
	f := startWithEveryGrantType(t)
	f.createClient("other")
	issued := f.offline()
	family, _, _ := strings.Cut(strings.TrimPrefix(issued.GetRefreshToken(), "refresh~"), ".")
	f.refused(fault.GrantInvalid, func() error { return errOf(f.refreshAs("other", issued.GetRefreshToken())) })
	f.refused(fault.ScopeInvalid, func() error { return errOf(f.refresh(issued, "user:full")) })
	for _, text := range []string{"", "refresh~.", issued.GetAccessToken(), "refresh~" + strings.TrimPrefix(issued.GetAccessToken(), opaque.Prefix) + ".x"} {
		f.refused(fault.GrantInvalid, func() error { return errOf(f.refreshAs("app", text)) })
	}
	require.False(t, f.isActive(issued.GetRefreshToken()) || f.isActive(opaque.Prefix+family), "a refresh token is no access token")
	for cause, want := range map[fault.Reason]fault.Reason{fault.ProviderUnavailable: fault.ProviderUnavailable, fault.ProviderUnknown: fault.GrantInvalid} {
		f.directory.err = fault.New(cause, "no answer")
		f.refused(want, func() error { return errOf(f.refresh(issued)) })
	}

	f.directory.err = nil
	narrow := must(f.refresh(issued, "user:info"))
	require.Equal(t, []string{"user:info"}, narrow.GetScopes())
	require.Equal(t, issued.GetScopes(), must(f.refresh(narrow)).GetScopes())
}

func TestRefreshLifetimes(t *testing.T) {
	f := startWithEveryGrantType(t)
	f.configure("", "refreshTokens: {maxAgeSeconds: 2500, inactivityTimeoutSeconds: 1000}")
	idle := f.offline()
	busy := f.offline()
	f.wait(999 * time.Second)
	busy = must(f.refresh(busy))
	f.wait(time.Second)
	requireReason(t, fault.GrantInvalid, errOf(f.refresh(idle)))
	f.wait(998 * time.Second)
	busy = must(f.refresh(busy))
	require.EqualValues(t, 502, busy.GetExpiresInSeconds(), "no access token outlasts its family")
	f.wait(502 * time.Second)
	f.requireEnded(busy)
}

func TestFiftyRacingRefreshes(t *testing.T) {
	race := func(sekisho string) (*fixture, []*issuerv1.IssuedToken, []error) {
		f := startWithEveryGrantType(t)
		f.configure("", sekisho)
		replicas := []*fixture{f, f.replica(masterKey('a'), sekisho)}
		first := f.offline()
		got := make([]*issuerv1.IssuedToken, 50)
		return f, got, storetest.Race(len(got), func(i int) (err error) {
			got[i], err = replicas[i%2].refresh(first)
			return err
		})
	}
	f, got, errs := race("")
	require.NoError(t, errors.Join(errs...))
	for _, issued := range got {
		require.Equal(t, got[0].GetRefreshToken(), issued.GetRefreshToken())
		require.True(t, f.isActive(issued.GetAccessToken()))
	}
	require.NoError(t, errOf(f.refresh(got[0])))

	f, got, errs = race("refreshTokens: {graceSeconds: 0}")
	f.requireEnded(onlyWinner(t, got, errs))
}

func onlyWinner(t *testing.T, got []*issuerv1.IssuedToken, errs []error) *issuerv1.IssuedToken {
	t.Helper()
	var won []*issuerv1.IssuedToken
	for i, err := range errs {
		if err == nil {
			won = append(won, got[i])
		} else {
			requireReason(t, fault.GrantInvalid, err)
		}
	}
	require.Len(t, won, 1)
	return won[0]
}
