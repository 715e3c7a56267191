//go:build bench

package bench

import (
	"encoding/base64"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"

	"github.com/sekisho/sekisho/internal/pki"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// Throttling and the audit trail are on, as they are by default. The trail goes to a file.
const benchConfig = `
oauthConfig:
  identityProviders:
  - {name: anyone, challenge: true, provider: {kind: AllowAllPasswordIdentityProvider}}
  - name: hashed
    login: true
    provider: {kind: HTPasswdPasswordIdentityProvider, file: ../authenticator/users.htpasswd}
sekisho:
  logLevel: info
  # One user or client gets all the tokens. They are still counted.
  maxBytesPerUser: 8589934592
  throttling: {accountFailures: 5, sourceFailures: 50}
  idTokens: {algorithm: ES256}
`

const implicitPath = "/oauth/authorize?client_id=openshift-challenging-client&response_type=token"

func basic(user, password string) string {
	return base64.StdEncoding.EncodeToString([]byte(user + ":" + password))
}

// server is the processes that are measured under one name.
type server struct {
	name    string
	watched map[string]*h.Process
	// metrics has the metrics address of each of Sekisho's processes.
	metrics map[string]string
}

type sekisho struct {
	*h.Server
	server
	ready time.Duration
}

// startOne runs one process, on the etcd or, if that is nil, on its own.
func startOne(t *testing.T, name string, etcd *h.Etcd) *sekisho {
	t.Helper()
	s := &sekisho{
		server: server{name: name, watched: map[string]*h.Process{}, metrics: map[string]string{"sekisho": h.Address(t)}},
	}
	var overlays []string
	if etcd != nil {
		overlays = []string{onEtcd(etcd)}
		s.watched["etcd"] = etcd.Process
	}
	s.Server = h.Prepare(t, h.Setup{Config: benchConfig}, overlays...)
	s.GRPC[pki.TokenIssuer] = h.Address(t)
	serve := s.Serve(t, "--listen", s.Address(), "--grpc-listen", s.GRPC[pki.TokenIssuer],
		"--metrics-listen", s.metrics["sekisho"])
	started := time.Now()
	s.Processes[pki.Gateway] = serve.Start(t)
	s.AwaitReady(t)
	s.ready = time.Since(started)
	s.watched["sekisho"] = s.Gateway()
	return s
}

func startApart(t *testing.T, name string, etcd *h.Etcd) *sekisho {
	t.Helper()
	s := &sekisho{
		Server: h.StartApart(t, h.Setup{Config: benchConfig, Etcd: etcd, Overlays: []string{onEtcd(etcd)}}),
		server: server{name: name, watched: map[string]*h.Process{"etcd": etcd.Process}, metrics: map[string]string{}},
	}
	for part, process := range s.Processes {
		s.watched[string(part)] = process
		s.metrics[string(part)] = s.Metrics[part]
	}
	return s
}

// onEtcd is the config for a prefix of one's own on a shared etcd.
func onEtcd(etcd *h.Etcd) string {
	keys := etcd.ClientFiles()
	return fmt.Sprintf("sekisho: {etcd: {endpoints: [%q], prefix: /%s/, ca: %q, certFile: %q, keyFile: %q}}",
		etcd.URL, h.Unique("bench"), keys.CA, keys.Cert(), keys.Key())
}

// logIn is a whole login by the implicit flow.
func (w *httpConn) logIn(path, user string) (token string, err error) {
	resp, err := w.send(path, basic(user, "password"), "", http.StatusFound)
	if err != nil {
		return "", err
	}
	return between(resp.header.Get("Location"), "#access_token=", "&")
}

// logIn logs in each of a number of users in turn. keep, if any, gets the tokens.
func (s *sekisho) logIn(t *testing.T, path string, users int, keep []issuedToken) func() worker {
	t.Helper()
	return func() worker {
		w := dialHTTP(t, s.Address())
		return func(n int) error {
			user := "user" + strconv.Itoa(n%users)
			token, err := w.logIn(path, user)
			if err != nil {
				return err
			}
			if n < len(keep) {
				keep[n] = issuedToken{token: strings.Clone(token), marker: `"username":"` + user + `"`}
			}
			return nil
		}
	}
}

// codeFlow is two requests, and ends with an ID token.
func (s *sekisho) codeFlow(t *testing.T, users int) func() worker {
	t.Helper()
	verifier := oauth2.GenerateVerifier()
	const redirect = "&redirect_uri=https://app.example/callback"
	path := "/oauth/authorize?client_id=app&response_type=code&scope=openid&code_challenge_method=S256&code_challenge=" +
		oauth2.S256ChallengeFromVerifier(verifier) + redirect
	client := basic("app", "app+secret%2F%2B%26%25")
	return func() worker {
		w := dialHTTP(t, s.Address())
		return func(n int) error {
			resp, err := w.send(path, basic("user"+strconv.Itoa(n%users), "password"), "", http.StatusFound)
			if err != nil {
				return err
			}
			code, err := between(resp.header.Get("Location"), "code=", "&")
			if err != nil {
				return err
			}
			form := "grant_type=authorization_code&code=" + code + "&code_verifier=" + verifier + redirect
			resp, err = w.send("/oauth/token", client, form, http.StatusOK)
			if err != nil {
				return err
			}
			_, err = between(string(resp.body), `"id_token":"`, `"`)
			return err
		}
	}
}

func (s *sekisho) introspect(t *testing.T, tokens []issuedToken) func() worker {
	t.Helper()
	return introspect(t, s.Address(), "/oauth/introspect", basic("resource-server", "resource-server-secret"), tokens)
}

// firstLogIn makes a user and an identity each time.
func (s *sekisho) firstLogIn(t *testing.T) func() worker {
	t.Helper()
	return func() worker {
		w := dialHTTP(t, s.Address())
		return func(int) error {
			_, err := w.logIn(implicitPath, h.Unique("new"))
			return err
		}
	}
}

// amidNewUsers makes a user after every hundred operations, so that identity-mapper's cache is never of use.
func (s *sekisho) amidNewUsers(t *testing.T, connect func() worker) func() worker {
	t.Helper()
	return func() worker {
		work := connect()
		makeUser := s.firstLogIn(t)()
		// The server closes a connection that has never been used.
		require.NoError(t, makeUser(0))
		return func(n int) error {
			if n%100 == 0 {
				if err := makeUser(n); err != nil {
					return err
				}
			}
			return work(n)
		}
	}
}

func review(t *testing.T, issuer issuerv1.TokenIssuerServiceClient, tokens []issuedToken) worker {
	t.Helper()
	return func(int) error {
		drawn := tokens[rand.N(len(tokens))]
		reply, err := issuer.ReviewToken(t.Context(), &issuerv1.ReviewTokenRequest{Token: drawn.token})
		if err != nil {
			return err
		}
		name := reply.GetToken().GetPrincipal().GetName()
		if drawn.marker != `"username":"`+name+`"` {
			return fmt.Errorf("wanted %s, and got %q", drawn.marker, name)
		}
		return nil
	}
}

// profile saves each process's CPU profile in $PROFILES, if that is set, and returns the function that waits for them.
func (s server) profile(t *testing.T, work string) (wait func()) {
	t.Helper()
	dir := os.Getenv("PROFILES")
	if dir == "" {
		return func() {}
	}
	var saving sync.WaitGroup
	for process, address := range s.metrics {
		from := "http://" + address + "/debug/pprof/profile?seconds=" + os.Getenv("BENCH_SECONDS")
		file := filepath.Join(dir, strings.ReplaceAll(s.name+" "+work+" "+process, " ", "-")+".pprof")
		saving.Go(func() { assert.NoError(t, download(from, file)) })
	}
	return saving.Wait
}

func download(from, file string) error {
	resp, err := http.Get(from)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		return err
	}
	return os.WriteFile(file, body, 0o644)
}

// etcdWork sums a counter of etcd's work over the processes, for one kind of request.
func (s *sekisho) etcdWork(t *testing.T, metric, kind string) (total float64) {
	t.Helper()
	for process := range s.metrics {
		total += s.counter(t, process, "sekisho_etcd_"+metric+`_total{kind="`+kind+`"`)
	}
	return total
}

// counter sums a process's series that start with prefix.
func (s *sekisho) counter(t *testing.T, process, prefix string) (total float64) {
	t.Helper()
	for line := range strings.Lines(s.Do(t, h.Request{Path: "http://" + s.metrics[process] + "/metrics"}).Body) {
		if strings.HasPrefix(line, prefix) {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[strings.LastIndex(line, " "):]), 64)
			require.NoError(t, err)
			total += value
		}
	}
	return total
}
