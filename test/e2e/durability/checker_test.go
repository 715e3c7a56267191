package durability

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/opaque"
	h "github.com/sekisho/sekisho/test/internal/harness"
	"github.com/sekisho/sekisho/test/internal/history"
)

// The fault tests are worth only as much as their checker. This breaks each guarantee behind the server's back.
func TestTheCheckerNoticesEachBrokenGuarantee(t *testing.T) {
	t.Parallel()
	s := h.StartApart(t, h.Setup{Config: history.Config})
	etcd, ctx := s.Etcd.Client(t), t.Context()
	key := func(table, secret string) string {
		return "/sekisho/token-issuer/" + table + "/" + opaque.Hash(strings.TrimPrefix(secret, opaque.Prefix))
	}
	// undo runs an operation, and then puts the record back as it was.
	undo := func(key string, operation func()) {
		before := s.Etcd.Dump(t)[key]
		operation()
		_, err := etcd.Put(ctx, key, before)
		require.NoError(t, err)
	}
	remove := func(key string) {
		reply, err := etcd.Delete(ctx, key)
		require.NoError(t, err)
		require.EqualValues(t, 1, reply.Deleted)
	}

	honest := history.New(t, s)
	honest.Start()
	h.Await(t, "some load", func() bool { return honest.Len() > 300 })
	require.NoError(t, honest.Check(t))

	for _, c := range []struct {
		says     string
		sabotage func(*history.Load)
	}{
		{"a token was lost", func(l *history.Load) { remove(key("tokens", l.LogIn())) }},
		{"a revoked token was accepted", func(l *history.Load) {
			token := l.LogIn()
			undo(key("tokens", token), func() { l.Revoke(token) })
		}},
		{"a revoked token was accepted", func(l *history.Load) {
			token := l.LogInToDisable("banned")
			undo("/sekisho/identity-mapper/users/banned", func() { l.Revoke(token) })
			remove("/sekisho/identity-mapper/stamp")
		}},
		{"a code did not work exactly once", func(l *history.Load) {
			code := l.Code()
			undo(key("codes", code), func() { l.Redeem(code) })
			l.Redeem(code)
		}},
		{"a user is half made", func(*history.Load) { remove("/sekisho/identity-mapper/identities/anyone:user1") }},
	} {
		l := history.New(t, s)
		c.sabotage(l)
		require.ErrorContains(t, l.Check(t), c.says)
	}
}
