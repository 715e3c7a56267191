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

func failoverTo(f *fakeServer) string { return fmt.Sprintf("failoverURLs: [%q]", f.url) }

// startFlakyFake starts a server whose next search ends with the code that is stored in nextCode. The searches after
// that one succeed.
func startFlakyFake(t *testing.T, nextCode *atomic.Int32) *fakeServer {
	t.Helper()
	return startFake(t, &fakeServer{onSearch: func(fakeSearch) fakeResult {
		result := annsEntry()
		result.code = int(nextCode.Swap(goldap.LDAPResultSuccess))
		return result
	}})
}

func TestFailoverAndFailback(t *testing.T) {
	for _, failure := range []int32{noResponse, hangUp, goldap.LDAPResultBusy, goldap.LDAPResultUnavailable} {
		var nextCode atomic.Int32
		nextCode.Store(failure)
		first := startFlakyFake(t, &nextCode)
		second := startFake(t, &fakeServer{})
		d := first.directory(t, idFromDN, failoverTo(second), "timeoutSeconds: 2")
		now := time.Now()
		d.pool.now = func() time.Time { return now }

		mustLogIn(t, d)
		mustLogIn(t, d)
		assert.Len(t, first.requests(), 1, "a server that has failed is left alone")

		now = now.Add(failbackAfter)
		mustLogIn(t, d)
		assert.Contains(t, first.requests(), "bind "+annDN)
	}
}

func TestTheErrorNamesEveryServerThatFailed(t *testing.T) {
	first := startFakeWithResult(t, fakeResult{code: noResponse})
	second := startFakeWithResult(t, fakeResult{code: goldap.LDAPResultBusy})
	_, err := logIn(t, first.directory(t, idFromDN, failoverTo(second), "timeoutSeconds: 1"))
	requireFailure(t, err, first.address)
	requireFailure(t, err, "timeoutSeconds")
	requireFailure(t, err, second.address)
}

func TestWrongPasswordIsTriedOnce(t *testing.T) {
	first := startFake(t, &fakeServer{})
	second := startFake(t, &fakeServer{})
	_, err := first.directory(t, idFromDN, failoverTo(second)).CheckPassword(t.Context(), "ann", []byte("wrong"))
	require.ErrorIs(t, err, provider.ErrRejected)
	assert.Zero(t, second.connections.Load())
}

func TestDeadAndOldConnectionsAreReplaced(t *testing.T) {
	var nextCode atomic.Int32
	f := startFlakyFake(t, &nextCode)
	d := f.directory(t, idFromDN)
	mustLogIn(t, d)

	nextCode.Store(hangUp)
	mustLogIn(t, d)
	assert.EqualValues(t, 2, f.connections.Load())

	d.pool.now = func() time.Time { return time.Now().Add(maxIdleTime) }
	mustLogIn(t, d)
	assert.EqualValues(t, 3, f.connections.Load())
}

func TestMaxConnectionsAndClose(t *testing.T) {
	f := startFake(t, &fakeServer{})
	d := f.directory(t, idFromDN, "maxConnections: 2")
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
	assert.Eventually(t, func() bool { return f.openConnections.Load() == 0 }, time.Minute, time.Millisecond)
}

func TestCancellingTheContextEndsAnOperation(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	first := startFake(t, &fakeServer{onBind: func(string) int {
		cancel()
		return noResponse
	}})
	second := startFake(t, &fakeServer{})
	d := first.directory(t, idFromDN, failoverTo(second))

	_, err := d.CheckPassword(ctx, "ann", []byte("right"))
	require.ErrorIs(t, err, context.Canceled)
	assert.Zero(t, second.connections.Load())
	assert.Equal(t, d.pool.servers, d.pool.serversInOrder(), "it is not the server's fault that the caller gave up")
}
