package ldap

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	goldap "github.com/go-ldap/ldap/v3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const idFromUID = "attributes: {id: [uid]}"

func TestAnUnclearAnswerIsNotARejection(t *testing.T) {
	twins := fakeResult{entries: append(annsEntry().entries, goldap.NewEntry("cn=twin", attributes{"uid": {"Ann"}}))}
	for want, result := range map[string]fakeResult{
		"nobody at all":       {},
		"more than one entry": twins,
		"referrals":           {code: goldap.LDAPResultReferral},
		"Time Limit":          {code: goldap.LDAPResultTimeLimitExceeded},
		"Admin Limit":         {code: goldap.LDAPResultAdminLimitExceeded},
	} {
		_, err := startFakeWithResult(t, result).directory(t, idFromUID).Recheck(t.Context(), "Ann")
		requireFailure(t, err, want)
	}
	refusing := startFake(t, &fakeServer{onBind: func(string) int { return goldap.LDAPResultInvalidCredentials }})
	_, err := refusing.directory(t, idFromUID, searchAccount).Recheck(t.Context(), "Ann")
	requireFailure(t, err, "bind as the search account")
}

func TestARecheckIsOneSearch(t *testing.T) {
	const checks = 10
	f := startFake(t, &fakeServer{})
	d := f.directory(t, idFromUID, searchAccount)
	for range checks {
		_, err := d.Recheck(t.Context(), "Ann")
		require.NoError(t, err)
	}
	assert.EqualValues(t, 1, f.connections.Load())
	assert.Len(t, f.requests(), 1+checks, "one bind, and then only searches")
}

func TestRechecksThatHangLeaveConnectionsForLogins(t *testing.T) {
	f := startFake(t, &fakeServer{onSearch: func(search fakeSearch) fakeResult {
		if strings.Contains(search.filter, "uid=stuck") {
			return fakeResult{code: noResponse}
		}
		return annsEntry()
	}})
	d := f.directory(t, idFromUID, "maxConnections: 4, timeoutSeconds: 15")
	ctx, cancel := context.WithCancel(t.Context())
	var rechecks sync.WaitGroup
	defer rechecks.Wait()
	defer cancel()
	for range 8 {
		rechecks.Go(func() { _, _ = d.Recheck(ctx, "stuck") })
	}
	require.Eventually(t, func() bool { return len(f.requests()) >= 2 }, time.Minute, 10*time.Millisecond)
	mustLogIn(t, d)
	assert.EqualValues(t, 3, f.connections.Load())
}
