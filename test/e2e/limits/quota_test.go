package limits

import (
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/test/internal/flows"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

const fullMessage = "storage is full: etcd is too near its quota of 8 MiB"

// logInUntilFull logs a user in at each server, from many connections, until all have been refused for the quota.
func logInUntilFull(t *testing.T, user string, servers ...*h.Server) {
	t.Helper()
	deadline := time.Now().Add(3 * h.Patience)
	var tokens atomic.Int32
	var clients sync.WaitGroup
	for _, s := range servers {
		for range 16 {
			client := s.HTTP(t)
			req, err := http.NewRequest(http.MethodGet, s.URL+"/oauth/authorize?client_id=openshift-challenging-client&response_type=token", nil)
			require.NoError(t, err)
			req.SetBasicAuth(user, h.Password(user))
			req.Header.Set("X-CSRF-Token", "1")
			clients.Go(func() {
				for time.Now().Before(deadline) {
					resp, err := client.Do(req)
					if err != nil {
						t.Error(err)
						return
					}
					body, _ := io.ReadAll(resp.Body)
					_ = resp.Body.Close()
					if resp.StatusCode == http.StatusServiceUnavailable && strings.Contains(string(body), fullMessage) {
						return
					}
					tokens.Add(1)
				}
				t.Error("issuing did not stop")
			})
		}
	}
	clients.Wait()
	t.Logf("issuing stopped after %d logins", tokens.Load())
}

// replicaOf starts a process with all five parts, on the etcd of s.
func replicaOf(t *testing.T, s *h.Server, args ...string) *h.Server {
	t.Helper()
	replica := *s
	replica.URL = "https://" + h.Address(t)
	process := s.Serve(t, "--listen", replica.Address()).With(args...).Start(t)
	replica.Processes = map[pki.Role]*h.Process{pki.Gateway: process}
	replica.AwaitReady(t)
	return &replica
}

func TestNobodyCanFillEtcd(t *testing.T) {
	t.Parallel()
	const quiet = "sekisho: {logLevel: warn}"
	t.Run("embedded", func(t *testing.T) {
		t.Parallel()
		metrics := h.Address(t)
		s := h.Start(t, h.Setup{
			Overlays: []string{quiet},
			Config:   "sekisho: {etcd: {quotaBytes: 8388608}}",
			Args:     []string{"--metrics-listen", metrics},
		})
		fillAndRecover(t, metrics, s)
	})
	t.Run("three replicas on an etcd that never compacts", func(t *testing.T) {
		t.Parallel()
		etcd := h.NewEtcd(t)
		s := h.Prepare(t, h.Setup{Config: "sekisho: {etcd: {endpoints: [" + etcd.URL + "]}}"}, quiet)
		etcd.Start(t, s.Dir, "--quota-backend-bytes", "8388608")
		metrics := h.Address(t)
		fillAndRecover(t, metrics, replicaOf(t, s, "--metrics-listen", metrics), replicaOf(t, s), replicaOf(t, s))
	})
}

func fillAndRecover(t *testing.T, metricsAddress string, servers ...*h.Server) {
	t.Helper()
	s := servers[0]
	hog := s.NewUser(t)
	leaver := s.NewUser(t)
	admin := s.Token(t, "admin")
	tokens := map[string]string{hog: s.Token(t, hog), leaver: s.Token(t, leaver)}
	revokesAll := s.NewUser(t)
	tokens[revokesAll] = s.Token(t, revokesAll)
	loggedOut := s.Token(t, "admin")
	metrics := func() string {
		return s.Do(t, h.Request{Path: "http://" + metricsAddress + "/metrics"}).Body
	}

	logInUntilFull(t, hog, servers...)
	assert.Contains(t, s.Gateway().Log(), "issuing has stopped")
	assert.Contains(t, metrics(), "sekisho_storage_full 1")
	assert.Contains(t, metrics(), "sekisho_storage_nospace_alarm 0")
	for _, refused := range []h.Request{
		h.Challenge(s.AddUser(t, "newcomer"), h.Password("newcomer")),
		h.Challenge(hog, h.Password(hog), "client_id", "lasting", "response_type", "code"),
		{Path: "/oauth/device", Form: h.Values("client_id", "openshift-cli-client")},
	} {
		resp := s.Do(t, refused)
		assert.Equal(t, http.StatusServiceUnavailable, resp.Status, refused.Path)
		assert.Contains(t, resp.Body, fullMessage)
	}

	// A server can start, and access can be taken away in every manner.
	s.Gateway().Kill()
	s.Gateway().Start(t)
	s.AwaitReady(t)
	for _, token := range tokens {
		require.True(t, s.Accepts(t, token))
	}
	s.RemoveUser(t, leaver)
	h.Await(t, "a recheck to end the leaver", func() bool {
		s.Do(t, h.Request{Path: "/v1/providers/htpasswd:recheck", Token: admin, Body: "{}"})
		return !s.Accepts(t, tokens[leaver])
	})
	for _, req := range []h.Request{
		flows.DeleteToken(loggedOut, loggedOut),
		{Path: "/v1/users/" + revokesAll + ":revokeTokens", Token: tokens[revokesAll], Body: "{}"},
		{Path: "/v1/users/" + hog + ":disable", Token: admin, Body: "{}"},
	} {
		resp := s.Do(t, req)
		require.Equal(t, http.StatusOK, resp.Status, resp.Body)
	}
	for _, token := range []string{loggedOut, tokens[revokesAll], tokens[hog]} {
		assert.False(t, s.Accepts(t, token))
	}

	for _, replica := range servers {
		h.Await(t, "issuing to resume", func() bool {
			return replica.Do(t, h.Challenge("admin", h.Password("admin"))).Status == http.StatusFound
		})
		assert.NotContains(t, replica.Gateway().Log(), "nospace_alarm=true")
	}
	// A restarted server may find the store just under the limit, and stop issuing once more before the sweep makes room.
	h.Await(t, "the store not to be full", func() bool { return strings.Contains(metrics(), "sekisho_storage_full 0") })
}
