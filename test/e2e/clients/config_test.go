package clients

import (
	"cmp"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

const challengingClient = "openshift-challenging-client"

// administer runs a command with the admin certificate, and returns what it printed.
func administer(t *testing.T, s *h.Server, args ...string) string {
	t.Helper()
	return h.CLI(t, args...).With("--data-dir", string(s.Dir)).Output(t)
}

// refusal returns the error that a command-line login is sent back with, or "" if it gets a token.
func refusal(t *testing.T, s *h.Server, user string, pairs ...string) string {
	t.Helper()
	answer := s.Do(t, h.Challenge(user, h.Password(user), pairs...))
	return cmp.Or(answer.Location(t).Query().Get("error"), answer.Fragment(t).Get("error"))
}

func TestAnEntryForABuiltInClientChangesOnlyWhatItSets(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{})
	outsider := s.NewUser(t)
	s.CreateGroup(t, "staff", "admin")
	administer(t, s, "clients", "update", challengingClient, "--allowed-group", "staff")
	lifetime := func() string {
		return s.Do(t, h.Challenge("admin", h.Password("admin"))).Fragment(t).Get("expires_in")
	}

	s.Reconfigure(t, "sekisho: {clients: [{name: "+challengingClient+", accessTokenMaxAgeSeconds: 600}]}")
	assert.Equal(t, "600", lifetime())
	assert.Equal(t, "access_denied", refusal(t, s, outsider))

	s.Reconfigure(t, "sekisho: {clients: []}")
	assert.Equal(t, "86400", lifetime())
	assert.Equal(t, "access_denied", refusal(t, s, outsider))
}

func TestADeclaredClientOnlyHidesOneFromTheAPI(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{})
	app := h.NewApp(t, s, nil)
	token := app.Authorize(t, "admin").Fragment(t).Get("access_token")
	listUsers := func(token string) int { return s.Do(t, h.Request{Path: "/v1/users", Token: token}).Status }
	require.Equal(t, http.StatusForbidden, listUsers(token))

	s.Reconfigure(t, fmt.Sprintf(
		`sekisho: {clients: [{name: %s, secret: declared, mayAdminister: true, redirectURIs: ["https://app.example/callback"]}]}`, app.Name))
	assert.Equal(t, http.StatusUnauthorized, listUsers(token))
	assert.False(t, s.AcceptsSecret(t, app.Name, app.Secret))
	s.Gateway().AwaitLog(t, "under the name of one from the API")
	declaredToken := app.Authorize(t, "admin").Fragment(t).Get("access_token")
	assert.Equal(t, http.StatusOK, listUsers(declaredToken))

	s.Reconfigure(t, "sekisho: {clients: []}")
	assert.Equal(t, http.StatusForbidden, listUsers(token))
	assert.True(t, s.Accepts(t, token))
	assert.True(t, s.AcceptsSecret(t, app.Name, app.Secret))
	assert.False(t, s.Accepts(t, declaredToken))
	assert.False(t, s.AcceptsSecret(t, app.Name, "declared"))
}

const (
	oldClients = `[{name: app, secret: old}]`
	newClients = `[{name: app, secret: new}, {name: wiki, secret: wiki, redirectURIs: ["https://wiki.example/"]}]`
)

// replica is one process on a shared etcd, with a config file of its own.
type replica struct {
	*h.Server
	configFile string
	// base is the config but for its clients.
	base string
}

// newReplicas starts an etcd, and returns two replicas for it that have not started.
func newReplicas(t *testing.T) (a, b replica) {
	t.Helper()
	etcd := h.NewEtcd(t)
	first := h.Prepare(t, h.Setup{Config: fmt.Sprintf("sekisho: {etcd: {endpoints: [%q]}, clients: CLIENTS}", etcd.URL)})
	etcd.Start(t, first.Dir)
	newReplica := func(name, url string) replica {
		return replica{
			Server:     &h.Server{URL: url, Dir: first.Dir, Processes: map[pki.Role]*h.Process{}},
			configFile: filepath.Join(filepath.Dir(first.ConfigFile()), name+".yaml"),
			base:       h.ReadFile(t, first.ConfigFile()),
		}
	}
	return newReplica("a", first.URL), newReplica("b", "https://"+h.Address(t))
}

func (r replica) write(t *testing.T, clients string) {
	t.Helper()
	require.NoError(t, os.WriteFile(r.configFile, []byte(strings.Replace(r.base, "CLIENTS", clients, 1)), 0o600))
}

func (r replica) start(t *testing.T, clients string) {
	t.Helper()
	r.write(t, clients)
	r.Processes[pki.Gateway] = h.CLI(t, "serve", "--config", r.configFile, "--listen", r.Address()).Start(t)
	r.AwaitReady(t)
}

func (r replica) reload(t *testing.T, clients string) {
	t.Helper()
	r.AwaitReload(t, func() { r.write(t, clients) })
	if clients == newClients {
		h.Await(t, "the new client", func() bool { return r.AcceptsSecret(t, "wiki", "wiki") })
	}
}

func (r replica) acceptsSecrets(t *testing.T) map[string]bool {
	t.Helper()
	return map[string]bool{"old": r.AcceptsSecret(t, "app", "old"), "new": r.AcceptsSecret(t, "app", "new")}
}

func TestAReplicaOnAnOlderConfigUndoesNothing(t *testing.T) {
	t.Parallel()
	onlyOld := map[string]bool{"old": true, "new": false}
	onlyNew := map[string]bool{"old": false, "new": true}
	a, b := newReplicas(t)
	a.start(t, oldClients)
	a.reload(t, newClients)
	token := a.Token(t, "admin", "client_id", "wiki")
	newConfigHolds := func(when string) {
		t.Helper()
		require.Equal(t, onlyNew, a.acceptsSecrets(t), when)
		require.True(t, a.Accepts(t, token), when)
	}

	b.start(t, oldClients)
	newConfigHolds("while B runs")
	assert.Equal(t, onlyOld, b.acceptsSecrets(t))
	assert.False(t, b.Accepts(t, token))

	a.Gateway().Stop()
	a.start(t, newClients)
	newConfigHolds("after a restart beside B")

	b.reload(t, newClients)
	assert.True(t, b.Accepts(t, token))
	b.reload(t, oldClients)
	b.Gateway().Stop()
	newConfigHolds("after B has stopped")

	a.reload(t, oldClients)
	assert.Equal(t, onlyOld, a.acceptsSecrets(t), "a rollback")
	assert.False(t, a.Accepts(t, token))
	a.reload(t, newClients)
	assert.False(t, a.Accepts(t, token), "declaring the client again revives nothing")
}

func TestAClientThatIsRemovedBetweenCrashesRevivesNothing(t *testing.T) {
	t.Parallel()
	a, _ := newReplicas(t)
	a.start(t, newClients)
	token := a.Token(t, "admin", "client_id", "wiki")
	restart := func(clients string) {
		a.Gateway().Kill()
		a.start(t, clients)
	}
	restart(newClients)
	require.True(t, a.Accepts(t, token))
	restart(oldClients)
	restart(newClients)
	assert.False(t, a.Accepts(t, token))
}
