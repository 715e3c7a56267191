package tokenissuer_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/sekisho/sekisho/internal/builtin"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/scope"
	"github.com/sekisho/sekisho/internal/store/storetest"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

const (
	smallLimit = "maxBytesPerUser: 20000"
	// tokensInSmallLimit is more than fit, since every token counts as over 300 bytes.
	tokensInSmallLimit = 66
)

// scopesOfSize returns distinct role scopes whose scope parameter has exactly this length.
func scopesOfSize(size int, tag string) []string {
	var scopes []string
	for size > 0 {
		length := size
		if size > 1000 {
			length = 900
		}
		prefix := fmt.Sprintf("role:%s-%d:", tag, len(scopes))
		scopes = append(scopes, prefix+strings.Repeat("n", length-len(prefix)))
		size -= length + 1
	}
	return scopes
}

func startWithSmallLimit(t *testing.T) *fixture {
	t.Helper()
	f := startWithEveryGrantType(t)
	f.configure("", smallLimit)
	return f
}

// fill calls issue until it is refused for the limit, and returns how often it succeeded.
func (f *fixture) fill(issue func() error) int {
	f.t.Helper()
	for issued := range tokensInSmallLimit {
		if err := issue(); err != nil {
			requireReason(f.t, fault.LimitExceeded, err)
			require.ErrorContains(f.t, err, "limit of 20000 bytes")
			require.ErrorContains(f.t, err, "sekisho.maxBytesPerUser")
			return issued
		}
	}
	require.Fail(f.t, "nothing was refused")
	return 0
}

func (f *fixture) logInAnn() error { return errOf(f.authorize("ann", ask("app", "token"))) }

func TestScopesHaveALimitAtEveryEndpoint(t *testing.T) {
	f := startWithEveryGrantType(t)
	account := f.onAccountPage()
	family := f.signIn(append(scopesOfSize(4000, "r"), scope.OfflineAccess)...)
	for name, call := range map[string]func([]string) error{
		"token": func(scopes []string) error { return errOf(f.authorize("ann", ask("app", "token", scopes...))) },
		"code":  func(scopes []string) error { return errOf(f.codeFor(scopes...)) },
		"before the login": func(scopes []string) error {
			return errOf(f.CheckAuthorization(f.ctx, &issuerv1.CheckAuthorizationRequest{Request: ask("app", "code", scopes...)}))
		},
		"device":  func(scopes []string) error { return errOf(f.startDevice(scopes...)) },
		"machine": func(scopes []string) error { return errOf(f.clientCredentials("app", scopes...)) },
		"personal": func(scopes []string) error {
			req := &issuerv1.CreatePersonalTokenRequest{DisplayName: "x", Scopes: scopes, Lifetime: durationpb.New(time.Hour)}
			return errOf(f.CreatePersonalToken(account, req))
		},
	} {
		require.NoError(t, call(scopesOfSize(4096, "r")), name)
		refusal := f.refused(fault.ScopeInvalid, func() error { return call(scopesOfSize(4097, "r")) })
		require.Contains(t, refusal.Message, "4 KiB", name)
	}
	refusal := f.refused(fault.ScopeInvalid, func() error { return errOf(f.refresh(family, scopesOfSize(4097, "r")...)) })
	require.Contains(t, refusal.Message, "4 KiB")
}

func TestAGrantStopsGrowing(t *testing.T) {
	f := start(t)
	f.edit("app", &issuerv1.Client{GrantMethod: prompt})
	approve := func(tag string) error {
		scopes := scopesOfSize(4000, tag)
		return errOf(f.Approve(f.ctx, &issuerv1.ApproveRequest{Request: ask("app", "code", scopes...), Login: f.login("ann"), Scopes: scopes}))
	}
	for i := range 8 {
		require.NoError(t, approve(fmt.Sprint(i)))
	}
	refusal := f.refused(fault.InvalidArgument, func() error { return approve("more") })
	require.Contains(t, refusal.Message, "32 KiB")
}

func TestEveryRecordCountsTowardsTheLimit(t *testing.T) {
	for name, prepare := range map[string]func(f *fixture) func() error{
		"token":   func(f *fixture) func() error { return f.logInAnn },
		"code":    func(f *fixture) func() error { return func() error { return errOf(f.codeFor()) } },
		"machine": func(f *fixture) func() error { return func() error { return errOf(f.clientCredentials("app")) } },
		"device": func(f *fixture) func() error {
			f.configure("", smallLimit+", throttling: {disabled: true}")
			return func() error { return errOf(f.startDevice()) }
		},
		"refresh": func(f *fixture) func() error {
			family := f.signIn(scope.OfflineAccess)
			return func() error { return errOf(f.refresh(family)) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := startWithSmallLimit(t)
			issue := prepare(f)
			require.Greater(t, f.fill(issue), 25)
			f.refused(fault.LimitExceeded, issue)
			require.True(t, f.isActive(f.token("bob", "app")), "others are not affected")
		})
	}
}

func TestTheLimitHoldsAcrossReplicasAndRestarts(t *testing.T) {
	alone := startWithSmallLimit(t)
	fit := alone.fill(alone.logInAnn)

	f := startWithSmallLimit(t)
	first := f.token("ann", "app")
	other := f.replica(masterKey('a'), smallLimit)
	require.NoError(t, other.logInAnn())
	f.fill(f.logInAnn)
	other.fill(other.logInAnn)
	require.InDelta(t, fit, f.stored("tokens"), float64(fit)/8)

	restarted := f.replica(masterKey('a'), smallLimit)
	restarted.refused(fault.LimitExceeded, restarted.logInAnn)
	require.True(t, f.isActive(first), "nothing is evicted")
}

func TestTokensOfRelease1Count(t *testing.T) {
	f := startWithSmallLimit(t)
	f.fill(f.logInAnn)
	f.emptyTheIndex()
	restarted := f.replica(masterKey('a'), smallLimit)
	restarted.refused(fault.LimitExceeded, restarted.logInAnn)
}

// emptyTheIndex leaves the entries of principal-tokens as release 1 wrote them.
func (f *fixture) emptyTheIndex() {
	prefix := f.prefix + "principal-tokens/"
	for key := range storetest.Dump(f.t, prefix) {
		must(storetest.Client().Put(f.ctx, prefix+key, ""))
	}
}

func TestRoomComesBack(t *testing.T) {
	t.Run("when tokens expire", func(t *testing.T) {
		f := startWithSmallLimit(t)
		f.edit("app", &issuerv1.Client{AccessTokenMaxAgeSeconds: proto.Int32(600)})
		f.fill(f.logInAnn)
		f.wait(600 * time.Second)
		require.Greater(t, f.fill(f.logInAnn), 25)
	})
	t.Run("when one is revoked", func(t *testing.T) {
		f := startWithSmallLimit(t)
		other := f.replica(masterKey('a'), smallLimit)
		tokens := []string{f.token("ann", "app"), f.token("ann", "app")}
		f.fill(f.logInAnn)
		must(f.RevokeToken(f.ctx, &issuerv1.RevokeTokenRequest{Client: credentials("app", secret), Token: tokens[0]}))
		require.Equal(t, 1, f.fill(f.logInAnn))

		must(other.RevokeToken(f.ctx, &issuerv1.RevokeTokenRequest{Client: credentials("app", secret), Token: tokens[1]}))
		require.Equal(t, 0, f.fill(f.logInAnn), "a refusal does not count again")
		f.wait(time.Second)
		require.Equal(t, 1, f.fill(f.logInAnn))
	})
	t.Run("when all are revoked, unless the sweep is far behind", func(t *testing.T) {
		f := startWithSmallLimit(t)
		var fit []int
		for _, epoch := range []string{"a", "b", "c", "d", "e"} {
			login := f.login("ann")
			login.UserEpoch = epoch
			fit = append(fit, f.fill(func() error {
				return errOf(f.Authorize(f.ctx, &issuerv1.AuthorizeRequest{Request: ask("app", "token"), Login: login}))
			}))
		}
		require.Equal(t, fit[0], fit[1])
		require.Zero(t, fit[4])
	})
	t.Run("when dead ones are swept", func(t *testing.T) {
		f := startWithSmallLimit(t)
		f.fill(f.logInAnn)
		must(f.DeleteClient(f.ctx, &issuerv1.DeleteClientRequest{Name: "app"}))
		f.createClient("app")
		require.NoError(t, f.Sweep(f.ctx))
		require.NoError(t, f.logInAnn())
	})
}

func TestTheAccountPageWorksAtTheLimit(t *testing.T) {
	f := startWithSmallLimit(t)
	f.fill(f.logInAnn)
	account := f.onAccountPage()
	f.refused(fault.LimitExceeded, func() error {
		req := &issuerv1.CreatePersonalTokenRequest{DisplayName: "x", Scopes: []string{scope.Full}, Lifetime: durationpb.New(time.Hour)}
		return errOf(f.CreatePersonalToken(account, req))
	})
	f.fill(func() error { return errOf(f.authorize("ann", ask(builtin.AccountClient, "token"))) })
}

func TestALimitOfZeroIsNone(t *testing.T) {
	f := startWithSmallLimit(t)
	f.fill(f.logInAnn)
	f.configure("", "maxBytesPerUser: 0")
	require.NoError(t, f.logInAnn())
}
