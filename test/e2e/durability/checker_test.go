package durability

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/opaque"
	h "github.com/sekisho/sekisho/test/internal/harness"
	"github.com/sekisho/sekisho/test/internal/history"
)

// The fault tests in test/compose rely on history.Load.Check. This test breaks each guarantee by writing to etcd
// directly, and expects the check to report it.
func TestTheCheckerNoticesEachBrokenGuarantee(t *testing.T) {
	t.Parallel()
	s := h.StartApart(t, h.Setup{Config: history.Config})
	etcd := s.Etcd.Client(t)
	ctx := t.Context()
	key := func(table, secret string) string {
		return "/sekisho/token-issuer/" + table + "/" + opaque.Hash(strings.TrimPrefix(secret, opaque.Prefix))
	}
	// undo runs an operation, and then puts the record back as it was.
	undo := func(key string, operation func()) {
		before, found := s.Etcd.Dump(t)[key]
		require.True(t, found, key)
		operation()
		_, err := etcd.Put(ctx, key, before)
		require.NoError(t, err)
	}
	remove := func(key string) {
		reply, err := etcd.Delete(ctx, key)
		require.NoError(t, err)
		require.EqualValues(t, 1, reply.Deleted)
	}
	// undoEnding runs an operation that ends a user's tokens, and then brings one of them back.
	undoEnding := func(user, token string, operation func()) {
		undo(key("tokens", token), func() {
			undo("/sekisho/identity-mapper/users/"+user, func() {
				operation()
				h.Await(t, "the user's records to be swept", func() bool {
					_, pending := s.Etcd.Dump(t)["/sekisho/identity-mapper/endings/"+user]
					return !pending
				})
			})
		})
		// Without this key, identity-mapper does not trust its cache.
		remove("/sekisho/identity-mapper/stamp")
	}

	undisturbed := history.New(t, s)
	undisturbed.Start()
	h.Await(t, "some load", func() bool { return undisturbed.Len() > 300 && undisturbed.Endings() > 0 })
	require.NoError(t, undisturbed.Check(t))

	for _, c := range []struct {
		want     string
		sabotage func(*history.Load)
	}{
		{want: "a token was lost", sabotage: func(l *history.Load) { remove(key("tokens", l.LogIn())) }},
		{
			want: "a revoked token was accepted",
			sabotage: func(l *history.Load) {
				token := l.LogIn()
				undo(key("tokens", token), func() { l.Revoke(token) })
			},
		},
		{
			want: "a revoked token was accepted",
			sabotage: func(l *history.Load) {
				token := l.LogInToDisable("banned")
				undoEnding("banned", token, func() { l.Revoke(token) })
			},
		},
		{
			want: "a revoked token was accepted",
			sabotage: func(l *history.Load) {
				family := l.LogInWithRefresh("refresher")
				require.Len(t, family.Tokens, 3)
				undo("/sekisho/token-issuer/tokens/"+family.Digest(), func() { l.Revoke(family.Tokens[0]) })
			},
		},
		{
			want: "a token outlived its source",
			sabotage: func(l *history.Load) {
				leaver := l.Join()
				undoEnding(leaver.Name, leaver.Tokens[0], func() { l.Leave(ctx, leaver) })
			},
		},
		{
			want: "a code did not work exactly once",
			sabotage: func(l *history.Load) {
				code := l.Code()
				undo(key("codes", code), func() { l.Redeem(code) })
				l.Redeem(code)
			},
		},
		{
			want:     "a user is half made",
			sabotage: func(*history.Load) { remove("/sekisho/identity-mapper/identities/anyone:user1") },
		},
	} {
		l := history.New(t, s)
		c.sabotage(l)
		require.ErrorContains(t, l.Check(t), c.want)
	}
}
