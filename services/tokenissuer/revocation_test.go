package tokenissuer_test

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/internal/store/storetest"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// readOnly is an etcd that answers reads and fails writes.
type readOnly struct{ clientv3.KV }

func (kv readOnly) Txn(ctx context.Context) clientv3.Txn { return readOnlyTxn{kv.KV.Txn(ctx)} }

type readOnlyTxn struct{ clientv3.Txn }

func (tx readOnlyTxn) Then(ops ...clientv3.Op) clientv3.Txn {
	if slices.ContainsFunc(ops, func(op clientv3.Op) bool { return !op.IsGet() }) {
		return failedTxn{}
	}
	return tx.Txn.Then(ops...)
}

type failedTxn struct{ clientv3.Txn }

func (failedTxn) Commit() (*clientv3.TxnResponse, error) { return nil, errors.New("the disk failed") }

// An etcd that is down fails the read before a revocation, and so would hide a write's error being dropped.
func TestARevocationThatWasNotStoredSaysSo(t *testing.T) {
	f := startWithEveryGrantType(t)
	const withoutGrace = "refreshTokens: {graceSeconds: 0}"
	f.configure("", withoutGrace)
	code := must(f.codeFor("offline_access"))
	first := must(f.redeem(code))
	last := must(f.refresh(first))
	name := must(f.review(last.GetAccessToken())).GetToken().GetMetadata().GetName()
	must(f.CreateGrant(f.ctx, &issuerv1.CreateGrantRequest{Grant: &issuerv1.Grant{
		User: must(f.review(last.GetAccessToken())).GetToken().GetPrincipal(), Client: "app",
	}}))

	etcd := clientv3.NewCtxClient(t.Context())
	etcd.KV = readOnly{storetest.Client().KV}
	etcd.Lease = storetest.Client().Lease
	f.open(must(store.Open(t.Context(), etcd, f.prefix)), masterKey('a'), withoutGrace)
	revoke := func(token string) error {
		return errOf(f.RevokeToken(f.ctx, &issuerv1.RevokeTokenRequest{Client: credentials("app", secret), Token: token}))
	}
	for name, err := range map[string]error{
		"an access token":  revoke(last.GetAccessToken()),
		"a refresh token":  revoke(last.GetRefreshToken()),
		"by name":          errOf(f.DeleteToken(f.ctx, &issuerv1.DeleteTokenRequest{Name: name})),
		"a grant":          errOf(f.DeleteGrant(f.ctx, &issuerv1.DeleteGrantRequest{Name: "ann:app"})),
		"a client":         errOf(f.DeleteClient(f.ctx, &issuerv1.DeleteClientRequest{Name: "app"})),
		"a replayed code":  errOf(f.redeem(code)),
		"a replayed token": errOf(f.refresh(first)),
		"keys":             errOf(f.ReplaceKeys(f.ctx, &issuerv1.ReplaceKeysRequest{Signing: true})),
	} {
		require.True(t, fault.Is(err, fault.Unavailable), "%s: %v", name, err)
	}
	require.True(t, f.isActive(last.GetAccessToken()))
}
