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
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/sekisho/sekisho/internal/pki"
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
			endings := c.load.Endings()
			fault.cause(t)
			ended := time.Now()
			lastFailure := c.awaitRecovery(t)
			h.Await(t, "a recheck to end someone", func() bool { return c.load.Endings() > endings })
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

// fillTheQuota plays someone who shares the etcd, and who never compacts, defragments or disarms.
func (c *cluster) fillTheQuota(t *testing.T) {
	t.Helper()
	const quotaMiB = 64
	ctx := t.Context()
	mebibyte := strings.Repeat("x", 1<<20)
	admin := c.HTTP(t, c.Certificate(t, pki.Admin))
	tokens := map[string]string{}
	for _, user := range []string{"first-witness", "second-witness"} {
		tokens[user] = c.TokenFor(t, h.Challenge(user, "any"))
	}
	disable := func(user string) int {
		return c.Do(t, h.Request{Path: "/v1/users/" + user + ":disable", Body: "{}", Client: admin}).Status
	}

	for i := range quotaMiB * 72 / 100 {
		_, err := c.etcd.Put(ctx, "/filler/"+strconv.Itoa(i), mebibyte)
		require.NoError(t, err)
	}
	h.Await(t, "logins to fail", func() bool {
		return strings.Contains(c.Do(t, h.Challenge("witness", "any")).Body, "quota of 64 MiB")
	})
	assert.True(t, c.Accepts(t, tokens["first-witness"]), "validation goes on")
	assert.Equal(t, http.StatusOK, disable("first-witness"), "and so does disabling")
	assert.False(t, c.Accepts(t, tokens["first-witness"]))

	// One record, written over and over, takes the rest as history.
	var err error
	for i := 0; err == nil && i < 10*quotaMiB; i++ {
		_, err = c.etcd.Put(ctx, "/filler/0", mebibyte)
	}
	require.ErrorIs(t, err, rpctypes.ErrNoSpace)
	h.Await(t, "the alarm to be disarmed", func() bool { return disable("second-witness") == http.StatusOK })
	assert.False(t, c.Accepts(t, tokens["second-witness"]))

	_, err = c.etcd.Delete(ctx, "/filler/", clientv3.WithPrefix())
	require.NoError(t, err)
	h.Await(t, "logins to resume", func() bool { return c.Do(t, h.Challenge("witness", "any")).Status == http.StatusFound })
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
