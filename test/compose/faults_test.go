//go:build peers

package compose

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/test/internal/flows"
	h "github.com/sekisho/sekisho/test/internal/harness"
	"github.com/sekisho/sekisho/test/internal/history"
)

var members = []string{"etcd", "etcd-2", "etcd-3"}

type cluster struct {
	*h.Stack
	load      *history.Load
	etcd      *clientv3.Client
	endpoints []string
	// hold is how long a fault lasts.
	hold time.Duration
}

func startCluster(t *testing.T) *cluster {
	t.Helper()
	c := &cluster{Stack: h.NewStack(t, "test/compose/cluster.yml"), hold: 3 * time.Second}
	second := strconv.Itoa(h.Port(t))
	c.Compose.Env = append(c.Compose.Env, "SECOND_PORT="+second)
	for i := range members {
		port := strconv.Itoa(h.Port(t))
		c.Compose.Env = append(c.Compose.Env, fmt.Sprintf("ETCD_PORT_%d=%s", i+1, port))
		c.endpoints = append(c.endpoints, "https://127.0.0.1:"+port)
	}
	h.CLI(t, "init", string(c.Dir), "--config", c.ConfigFile(), "--url", c.URL).Output(t)
	c.Configure(t, history.Config)
	c.Make(t, "up")

	var err error
	c.etcd, err = clientv3.New(clientv3.Config{
		Endpoints: c.endpoints,
		TLS:       h.TLS(t, c.Dir.EtcdClient(pki.TokenIssuer)),
		Logger:    zap.NewNop(),
	})
	require.NoError(t, err)
	t.Cleanup(func() { _ = c.etcd.Close() })
	c.load = history.New(t, c.Server, c.URL, "https://127.0.0.1:"+second)
	c.load.Start()
	c.awaitRecovery(t)
	return c
}

// TestFaults breaks things under load. With FAULTS=all it tries every fault, and holds each past the time in
// which a silent peer is given up on.
func TestFaults(t *testing.T) {
	c := startCluster(t)
	all := os.Getenv("FAULTS") == "all"
	if all {
		c.hold = 15 * time.Second
	}
	for _, fault := range []struct {
		name string
		// always is for a fault that is tried without FAULTS=all too.
		always bool
		cause  func(*testing.T)
	}{
		{name: "kill each service", always: true, cause: c.killEachService},
		{name: "kill the etcd leader", always: true, cause: c.killLeader},
		{name: "cut an issuer off from etcd", always: true, cause: c.cutOffAnIssuer},
		{name: "pause an issuer", cause: c.pauseIssuer},
		{name: "pause the etcd leader", cause: c.pauseLeader},
		{name: "lose quorum", always: true, cause: c.loseQuorum},
		{name: "fill the quota", cause: c.fillTheQuota},
		{name: "restart everything in turn", cause: c.restartInTurn},
	} {
		if !all && !fault.always {
			continue
		}
		t.Run(fault.name, func(t *testing.T) {
			operations := c.load.Len()
			failures := len(c.load.Failures())
			fault.cause(t)
			ended := time.Now()
			lastFailure := c.awaitRecovery(t)
			recovery := max(lastFailure.Sub(ended), 0).Round(100 * time.Millisecond)
			t.Logf("%d operations, %d requests failed, the last %s after the fault ended",
				c.load.Len()-operations, len(c.load.Failures())-failures, recovery)
		})
	}
	require.NoError(t, c.load.Check(t))
	// Docker restarts a process that crashes or passes its memory cap, which would pass for recovery.
	for _, part := range pki.Parts() {
		containers := c.Containers(t, string(part))
		require.NotEmpty(t, containers, part)
		for _, container := range containers {
			restarts := h.Docker("inspect", "--format", "{{.RestartCount}}", container).Output(t)
			assert.Equal(t, "0", strings.TrimSpace(restarts), part)
		}
	}
}

// awaitRecovery waits until requests have stopped failing, and returns when the last one did.
func (c *cluster) awaitRecovery(t *testing.T) (lastFailure time.Time) {
	t.Helper()
	failures := len(c.load.Failures())
	since := c.load.Len()
	h.Await(t, "recovery", func() bool {
		if now := len(c.load.Failures()); now != failures {
			failures = now
			since = c.load.Len()
			lastFailure = time.Now()
		}
		return c.load.Len() > since+500
	})
	return lastFailure
}

func (c *cluster) killLeader(t *testing.T) {
	t.Helper()
	c.holdFault(t, "kill", "start", c.leader(t))
}

func (c *cluster) pauseLeader(t *testing.T) {
	t.Helper()
	c.holdFault(t, "pause", "unpause", c.leader(t))
}

func (c *cluster) pauseIssuer(t *testing.T) {
	t.Helper()
	c.holdFault(t, "pause", "unpause", c.Containers(t, "token-issuer")[0])
}

// holdFault runs one docker command on the containers, waits, and runs another.
func (c *cluster) holdFault(t *testing.T, begin, end string, containers ...string) {
	t.Helper()
	h.Docker(begin).With(containers...).Output(t)
	time.Sleep(c.hold)
	h.Docker(end).With(containers...).Output(t)
}

func (c *cluster) leader(t *testing.T) (container string) {
	t.Helper()
	h.Await(t, "a leader", func() bool {
		for i, endpoint := range c.endpoints {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			status, err := c.etcd.Status(ctx, endpoint)
			cancel()
			if err == nil && status.Leader == status.Header.GetMemberId() {
				container = c.Containers(t, members[i])[0]
			}
		}
		return container != ""
	})
	return container
}

func (c *cluster) killEachService(t *testing.T) {
	t.Helper()
	for _, part := range pki.Parts() {
		container := c.Containers(t, string(part))[0]
		h.Docker("kill", container).Output(t)
		time.Sleep(c.hold / 3)
		h.Docker("start", container).Output(t)
	}
}

func (c *cluster) cutOffAnIssuer(t *testing.T) {
	t.Helper()
	link := []string{c.Project + "_storage", c.Containers(t, "token-issuer")[0]}
	h.Docker("network", "disconnect").With(link...).Output(t)
	time.Sleep(c.hold)
	h.Docker("network", "connect").With(link...).Output(t)
}

func (c *cluster) loseQuorum(t *testing.T) {
	t.Helper()
	token := c.TokenFor(t, h.Challenge("witness", "any"))
	two := []string{c.Containers(t, members[0])[0], c.Containers(t, members[1])[0]}
	h.Docker("kill").With(two...).Output(t)
	assert.Equal(t, http.StatusServiceUnavailable, c.Do(t, h.Request{Path: h.SelfPath, Token: token}).Status)
	time.Sleep(c.hold)
	h.Docker("start").With(two...).Output(t)
}

func (c *cluster) fillTheQuota(t *testing.T) {
	t.Helper()
	token := c.TokenFor(t, h.Challenge("witness", "any"))
	ctx := t.Context()
	filler := strings.Repeat("x", 1<<20)
	var err error
	for i := range 200 {
		_, err = c.etcd.Put(ctx, "/filler/"+strconv.Itoa(i), filler)
		if err != nil {
			break
		}
	}
	require.ErrorContains(t, err, "database space exceeded")
	h.Await(t, "logins to fail", func() bool {
		return strings.Contains(c.Do(t, h.Challenge("witness", "any")).Body, "storage is full")
	})
	assert.True(t, c.Accepts(t, token), "validation goes on")
	assert.Equal(t, http.StatusOK, c.Do(t, flows.DeleteToken(token, token)).Status,
		"and so does the revocation of one token")
	assert.False(t, c.Accepts(t, token))

	// etcd stays read-only until an operator has done this.
	deleted, err := c.etcd.Delete(ctx, "/filler/", clientv3.WithPrefix())
	require.NoError(t, err)
	_, err = c.etcd.Compact(ctx, deleted.Header.GetRevision(), clientv3.WithCompactPhysical())
	require.NoError(t, err)
	for _, endpoint := range c.endpoints {
		h.Await(t, "the space to be freed", func() bool {
			if _, err := c.etcd.Defragment(ctx, endpoint); err != nil {
				return false
			}
			status, err := c.etcd.Status(ctx, endpoint)
			if err != nil {
				return false
			}
			return status.DbSize < 32<<20
		})
	}
	_, err = c.etcd.AlarmDisarm(ctx, &clientv3.AlarmMember{})
	require.NoError(t, err)
}

func (c *cluster) restartInTurn(t *testing.T) {
	t.Helper()
	before := len(c.load.Failures())
	for _, service := range append([]string{"gateway-2", "etcd-2", "etcd-3"}, everyService...) {
		probe := "http://127.0.0.1:8080/readyz"
		if strings.HasPrefix(service, "gateway") {
			probe = "https://127.0.0.1:8443/readyz"
		}
		containers := c.Containers(t, service)
		require.NotEmpty(t, containers, service)
		for _, container := range containers {
			h.Docker("restart", container).Output(t)
			// As an orchestrator would, wait until it is ready and its callers have found it.
			h.Docker("exec", container, "/usr/local/bin/sekisho", "probe", "--wait", "60s", probe).Output(t)
			time.Sleep(3 * time.Second)
		}
	}
	assert.Empty(t, c.load.Failures()[before:], "a rolling restart fails no request")
}
