package ldap

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	goldap "github.com/go-ldap/ldap/v3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/services/authenticator/provider"
)

func failoverTo(f *fake) string { return fmt.Sprintf("failoverURLs: [%q]", f.url) }

// switchable answers searches with whatever code is stored.
func switchable(code *atomic.Int32) *fake {
	return &fake{onSearch: func(fakeSearch) fakeReply { return fakeReply{entries: ann().entries, code: int(code.Swap(0))} }}
}

func TestFailoverAndBack(t *testing.T) {
	for _, failure := range []int32{silence, hangUp, goldap.LDAPResultBusy, goldap.LDAPResultUnavailable} {
		var code atomic.Int32
		code.Store(failure)
		first, second := start(t, switchable(&code)), start(t, &fake{})
		d := first.provider(t, byDN, failoverTo(second), "timeoutSeconds: 2")
		now := time.Now()
		d.pool.now = func() time.Time { return now }
		mustLogIn(t, d)
		mustLogIn(t, d)
		assert.Len(t, first.requests(), 1, "a server that failed is left alone")
		now = now.Add(penalty)
		mustLogIn(t, d)
		assert.Contains(t, first.requests(), "bind "+annDN)
	}
}

func TestEveryFailedServerIsNamed(t *testing.T) {
	first, second := always(t, fakeReply{code: silence}), always(t, fakeReply{code: goldap.LDAPResultBusy})
	_, err := logIn(t, first.provider(t, byDN, failoverTo(second), "timeoutSeconds: 1"))
	for _, cause := range []string{first.url[len("ldap://"):], "timeoutSeconds", second.url[len("ldap://"):]} {
		requireFailure(t, err, cause)
	}
}

func TestWrongPasswordIsTriedOnce(t *testing.T) {
	second := start(t, &fake{})
	_, err := start(t, &fake{}).provider(t, byDN, failoverTo(second)).CheckPassword(t.Context(), "ann", []byte("wrong"))
	require.ErrorIs(t, err, provider.ErrRejected)
	assert.Zero(t, second.connections.Load())
}

func TestDeadAndOldConnectionsAreReplaced(t *testing.T) {
	var code atomic.Int32
	f := start(t, switchable(&code))
	d := f.provider(t, byDN)
	mustLogIn(t, d)
	code.Store(hangUp)
	mustLogIn(t, d)
	assert.EqualValues(t, 2, f.connections.Load())
	d.pool.now = func() time.Time { return time.Now().Add(maxIdle) }
	mustLogIn(t, d)
	assert.EqualValues(t, 3, f.connections.Load())
}

func TestMaxConnectionsAndClose(t *testing.T) {
	f := start(t, &fake{})
	d := f.provider(t, byDN, "maxConnections: 2")
	var logins sync.WaitGroup
	for range 40 {
		logins.Go(func() {
			_, err := logIn(t, d)
			assert.NoError(t, err)
		})
	}
	logins.Wait()
	assert.LessOrEqual(t, f.connections.Load(), int32(2))
	d.pool.close()
	mustLogIn(t, d)
	assert.Eventually(t, func() bool { return f.open.Load() == 0 }, time.Minute, time.Millisecond)
}

func TestContextEndsAnOperation(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	second := start(t, &fake{})
	d := start(t, &fake{onBind: func(string) int { cancel(); return silence }}).provider(t, byDN, failoverTo(second))
	_, err := d.CheckPassword(ctx, "ann", []byte("right"))
	require.ErrorIs(t, err, context.Canceled)
	assert.Zero(t, second.connections.Load())
	assert.Equal(t, d.pool.servers, d.pool.inOrder(), "the caller's leaving is not the server's fault")
}
