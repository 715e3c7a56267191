package clients

import (
	"cmp"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/sekisho/sekisho/internal/pki"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

const challengingClient = "openshift-challenging-client"

// administer runs a command with the admin certificate.
func administer(t *testing.T, s *h.Server, args ...string) {
	t.Helper()
	h.CLI(t, args...).With("--data-dir", string(s.Dir)).Output(t)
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
			Server:     &h.Server{URL: url, Dir: first.Dir, Etcd: etcd, Processes: map[pki.Role]*h.Process{}},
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

func TestALogoutAtAReplicaThatIsBehindReachesANewerClient(t *testing.T) {
	t.Parallel()
	var notices atomic.Int32
	application := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { notices.Add(1) }))
	t.Cleanup(application.Close)
	a, b := newReplicas(t)
	a.start(t, fmt.Sprintf(`[{name: wiki, secret: wiki, redirectURIs: ["https://wiki.example/"], backchannelLogoutURI: %q}]`, application.URL))
	b.start(t, "[]")
	v := a.NewVisitor(t)
	request := "/oauth/authorize?client_id=wiki&response_type=code&scope=openid&redirect_uri=https://wiki.example/"
	code := v.Follow(t, v.LogIn(t, request, "admin")).Location(t).Query().Get("code")
	exchange := h.Values("grant_type", "authorization_code", "code", code, "redirect_uri", "https://wiki.example/")
	h.IssuedTokens(t, a.Do(t, h.Request{Path: "/oauth/token", User: "wiki", Password: "wiki", Form: exchange}))

	admin := b.HTTP(t, b.Dir.Role(pki.Admin))
	type session struct{ Metadata struct{ Name string } }
	listed := h.Decode[struct{ Sessions []session }](t, b.Do(t, h.Request{Path: "/v1/sessions", Client: admin}), http.StatusOK)
	require.Len(t, listed.Sessions, 1)
	ended := b.Do(t, h.Request{Method: http.MethodDelete, Path: "/v1/sessions/" + listed.Sessions[0].Metadata.Name, Client: admin})
	require.Equal(t, http.StatusOK, ended.Status, ended.Body)
	h.Await(t, "the logout token", func() bool { return notices.Load() > 0 })
}

func TestABackupHasAHiddenClient(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{})
	app := h.NewApp(t, s, nil)
	hiddenToken := app.Authorize(t, "admin").Fragment(t).Get("access_token")
	s.Reconfigure(t, fmt.Sprintf(`sekisho: {clients: [{name: %s, secret: declared, redirectURIs: ["https://app.example/callback"]}]}`, app.Name))
	h.Await(t, "the declared client", func() bool { return s.AcceptsSecret(t, app.Name, "declared") })
	declaredToken := app.Authorize(t, "admin").Fragment(t).Get("access_token")

	backup := filepath.Join(t.TempDir(), "backup")
	administer(t, s, "backup", backup)
	s.Gateway().Stop()
	h.CLI(t, "restore", backup, "--config", s.ConfigFile(), "--replace", "--keep-tokens").Output(t)
	s.Gateway().Start(t)
	s.AwaitReady(t)
	assert.Equal(t, []bool{false, true}, []bool{s.Accepts(t, hiddenToken), s.Accepts(t, declaredToken)})

	s.Reconfigure(t, "sekisho: {clients: []}")
	assert.Equal(t, []bool{true, false}, []bool{s.Accepts(t, hiddenToken), s.Accepts(t, declaredToken)})
}

func TestAReplicaStartsOnAFullEtcd(t *testing.T) {
	t.Parallel()
	a, b := newReplicas(t)
	a.start(t, newClients)
	token := a.Token(t, "admin", "client_id", "wiki")
	a.Gateway().Stop()
	maintenance := etcdserverpb.NewMaintenanceClient(a.Etcd.Client(t).ActiveConnection())
	_, err := maintenance.Alarm(t.Context(), &etcdserverpb.AlarmRequest{
		Action:   etcdserverpb.AlarmRequest_ACTIVATE,
		Alarm:    etcdserverpb.AlarmType_NOSPACE,
		MemberID: 1,
	})
	require.NoError(t, err)

	b.start(t, newClients)
	assert.True(t, b.Accepts(t, token))
}
