package tokenissuer_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/protobuf/proto"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/scope"
	"github.com/sekisho/sekisho/internal/store/storetest"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// sweepAndCount returns how many records each table has after a sweep.
func (f *fixture) sweepAndCount(tables ...string) []int {
	f.t.Helper()
	require.NoError(f.t, f.Sweep(f.ctx))
	counts := make([]int, len(tables))
	for i, table := range tables {
		counts[i] = f.stored(table)
	}
	return counts
}

func TestSweepRemovesWhatHasExpiredWithoutItsLease(t *testing.T) {
	f := startWithEveryGrantType(t)
	f.signIn(scope.OfflineAccess)
	must(f.startDevice())
	tables := []string{"tokens", "principal-tokens", "codes", "principal-codes", "devices", "client-devices", "user-codes"}
	require.Equal(t, []int{2, 2, 1, 1, 1, 1, 1}, f.sweepAndCount(tables...))
	f.wait(time.Hour)
	require.Equal(t, []int{2, 2, 0, 0, 0, 0, 0}, f.sweepAndCount(tables...))
	f.wait(365 * 24 * time.Hour)
	require.Equal(t, []int{0, 0, 0, 0, 0, 0, 0}, f.sweepAndCount(tables...))
}

func TestSweepRemovesIndexEntriesThatOutliveTheirTokens(t *testing.T) {
	f := start(t)
	f.token("ann", "app")
	must(storetest.Client().Delete(f.ctx, f.prefix+"tokens/", clientv3.WithPrefix()))
	f.token("ann", "app")
	f.emptyTheIndex()
	require.Equal(t, []int{1, 1}, f.sweepAndCount("tokens", "principal-tokens"))
}

func TestSweepFollowsWhyALoginIsInactive(t *testing.T) {
	for reason, want := range map[mapperv1.InactiveReason][]int{
		mapperv1.InactiveReason_INACTIVE_REASON_SUSPENDED:           {1, 1, 1},
		mapperv1.InactiveReason_INACTIVE_REASON_UNSPECIFIED:         {0, 0, 1},
		mapperv1.InactiveReason_INACTIVE_REASON_USER_DISABLED:       {0, 0, 1},
		mapperv1.InactiveReason_INACTIVE_REASON_USER_TOKENS_REVOKED: {0, 0, 1},
		mapperv1.InactiveReason_INACTIVE_REASON_IDENTITY_ENDED:      {0, 0, 1},
		mapperv1.InactiveReason_INACTIVE_REASON_USER_DELETED:        {0, 0, 0},
	} {
		f := start(t)
		f.edit("app", &issuerv1.Client{GrantMethod: prompt})
		require.NoError(t, f.approve("ann", scope.Full))
		f.token("ann", "app")
		f.code()
		f.mapper.byUID["ann-uid"] = &mapperv1.ResolvedLogin{InactiveReason: reason}
		require.Equal(t, want, f.sweepAndCount("tokens", "codes", "grants"), reason)
	}
}

func TestSweepRemovesATokenSoonAfterItIdlesOut(t *testing.T) {
	f := start(t)
	f.edit("app", &issuerv1.Client{AccessTokenInactivityTimeoutSeconds: proto.Int32(300)})
	f.token("ann", "app")
	f.wait(301 * time.Second)
	require.Equal(t, []int{1}, f.sweepAndCount("tokens"))
	f.wait(10 * time.Second)
	require.Equal(t, []int{0}, f.sweepAndCount("tokens"))
}

func TestADeletedUsersGrantMakesWayBeforeTheSweep(t *testing.T) {
	f := start(t)
	create := func(uid string) error {
		grant := &issuerv1.Grant{User: &commonv1.ObjectReference{Name: "ann", Uid: uid}, Client: "app", Scopes: []string{scope.Full}}
		return errOf(f.CreateGrant(f.ctx, &issuerv1.CreateGrantRequest{Grant: grant}))
	}
	require.NoError(t, create("first"))
	f.refused(fault.AlreadyExists, func() error { return create("second") })
	f.mapper.byUID["first"] = &mapperv1.ResolvedLogin{InactiveReason: mapperv1.InactiveReason_INACTIVE_REASON_USER_DELETED}
	require.NoError(t, create("second"))
	require.Equal(t, "second", must(f.GetGrant(f.ctx, &issuerv1.GetGrantRequest{Name: "ann:app"})).GetUser().GetUid())
}
