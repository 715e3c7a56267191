package server

import (
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/datadir"
	"github.com/sekisho/sekisho/internal/pki"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// serveIn runs "sekisho serve" on a port of the kernel's choosing, with no help from the harness.
func serveIn(t *testing.T, dir string, args ...string) *h.Server {
	t.Helper()
	process := h.CLI(t, "serve", "--data-dir", dir, "--listen", "127.0.0.1:0").With(args...).Start(t)
	process.AwaitLog(t, "msg=serving")
	logged := regexp.MustCompile(`url=(\S+)`).FindStringSubmatch(process.Log())
	require.NotNil(t, logged, "the server did not log its URL")
	return &h.Server{
		URL:       logged[1],
		Dir:       datadir.Dir(dir),
		Processes: map[pki.Role]*h.Process{pki.Gateway: process},
	}
}

func TestWithoutAConfigAnyoneLogsInAndNobodyAdministers(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := serveIn(t, dir)
	s.Gateway().AwaitLog(t, "ANYONE")
	s.Gateway().AwaitLog(t, "oc login "+s.URL)
	assert.Equal(t, []string{"anypassword:alice"}, s.Self(t, s.TokenFor(t, h.Challenge("alice", "any"))).Identities)

	h.CLI(t, "serve", "--data-dir", dir, "--listen", "127.0.0.1:0").Fails(t, 1, "another server is using it")

	token := s.TokenFor(t, h.Challenge("alice", "any"))
	require.Zero(t, s.Gateway().Stop())
	require.NoError(t, os.WriteFile(filepath.Join(dir, "config.yaml"), []byte("oauthConfig: {}"), 0o600))
	assert.False(t, serveIn(t, dir).Accepts(t, token), "a trial's logins are not carried into real use")

	// Each of these would let others reach the server, or make it a part of a real one.
	for _, args := range [][]string{
		{"--listen", "0.0.0.0:0"},
		{"--grpc-listen", ":0"},
		{"--only", "gateway"},
		{"--etcd", "http://127.0.0.1:1"},
		{"--insecure-http"},
	} {
		h.CLI(t, "serve", "--data-dir", t.TempDir()).With(args...).Fails(t, 1, "--config")
	}
}

func TestAConfigWithoutProvidersDeniesAll(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{Config: "oauthConfig: {identityProviders: []}"})
	assert.Equal(t, http.StatusUnauthorized, s.Do(t, h.Challenge("admin", h.Password("admin"))).Status)
}

func TestInitMakesAServerWithAnAdministrator(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "new")
	address := h.Address(t)
	out := h.CLI(t, "init", dir, "--url", "https://"+address).Output(t)
	password := strings.TrimSpace(regexp.MustCompile(`(?m)^  \w{26}$`).FindString(out))
	require.NotEmpty(t, password, out)
	assert.NotContains(t, h.CLI(t, "init", dir).Output(t), "password")
	checked := h.CLI(t, "config", "check", filepath.Join(dir, "config.yaml")).Run(t)
	const afterLeaving = "\nSomeone who has left a provider keeps access:\n  htpasswd: for up to about 8 minutes (recheckSeconds); " +
		"while it gives no clear answer, for up to 90 days (a personal token)\n"
	assert.Equal(t, h.Result{Stdout: filepath.Join(dir, "config.yaml") + " is good\n" + afterLeaving}, checked)

	s := &h.Server{URL: "https://" + address, Dir: datadir.Dir(dir), GRPC: map[pki.Role]string{}}
	h.CLI(t, "serve", "--data-dir", dir).Start(t).AwaitLog(t, "msg=serving")
	assert.Equal(t, "admin", s.Self(t, s.TokenFor(t, h.Challenge("admin", password))).Metadata.Name)
	assert.Equal(t, http.StatusUnauthorized, s.Do(t, h.Challenge("admin", "anything")).Status)

	var secretFiles []string
	err := filepath.Walk(dir, func(path string, info os.FileInfo, err error) error {
		if err != nil {
			return err
		}
		if strings.HasSuffix(path, ".key") || strings.HasSuffix(path, ".htpasswd") {
			assert.Equal(t, os.FileMode(0o600), info.Mode(), path)
			secretFiles = append(secretFiles, info.Name())
		}
		return nil
	})
	require.NoError(t, err)
	assert.Subset(t, secretFiles, []string{"master.key", "tls.key", "users.htpasswd"})
}

func TestABadConfigNamesFileLineAndKey(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "config.yaml")
	check := func(text string) string {
		require.NoError(t, os.WriteFile(file, []byte(text), 0o600))
		result := h.CLI(t, "config", "check", file).Run(t)
		assert.Equal(t, 1, result.Code)
		served := h.CLI(t, "serve", "--config", file, "--data-dir", t.TempDir(), "--listen", "127.0.0.1:0").Run(t)
		assert.Equal(t, 1, served.Code)
		assert.Contains(t, served.Stderr, file+":")
		return result.Stderr
	}
	out := check("oauthConfig:\n  tokenConfig:\n    accessTokenMaxAgeSecond: 5\n  grantConfig:\n    method: maybe\n")
	const suggestion = `unknown key; did you mean "accessTokenMaxAgeSeconds"?`
	assert.Contains(t, out, file+":3: oauthConfig.tokenConfig.accessTokenMaxAgeSecond: "+suggestion)
	assert.Contains(t, out, file+":5: oauthConfig.grantConfig.method:")

	out = check(`oauthConfig:
  identityProviders:
  - {name: a, login: true, provider: {kind: HTPasswdPasswordIdentityProvider, file: missing}}
sekisho:
  clients:
  - name: app
    redirectURIs: [/relative]
`)
	assert.Contains(t, out, file+":3: oauthConfig.identityProviders[0].provider.file:")
	assert.Contains(t, out, file+":7: sekisho.clients[0].redirectURIs:")

	out = check("sekisho: {logLevel: loud, branding: {logo: missing.png}}")
	assert.Contains(t, out, "sekisho.logLevel:")
	assert.Contains(t, out, "sekisho.branding.logo:", "one problem does not hide another")
}

func TestPrintHidesSecrets(t *testing.T) {
	t.Parallel()
	out := h.CLI(t, "config", "check", "--print", h.Prepare(t, h.Setup{}).ConfigFile()).Output(t)
	assert.Contains(t, out, "accessTokenMaxAgeSeconds: 86400")
	assert.Contains(t, out, "secret: (hidden)")
	assert.NotContains(t, out, "asking-secret")
}

func TestUsageErrorsExitWithTwo(t *testing.T) {
	t.Parallel()
	for _, args := range [][]string{{"nonsense"}, {"serve", "--nonsense"}, {"config", "nonsense"}, {"config", "check"}} {
		assert.Equal(t, 2, h.CLI(t, args...).Run(t).Code, args)
	}
}

func TestBehindATLSProxy(t *testing.T) {
	t.Parallel()
	s := h.Prepare(t, h.Setup{Config: `oauthConfig: {masterPublicURL: "https://login.example/sso/"}`})
	s.URL = "http://" + s.Address()
	s.Serve(t, "--insecure-http", "--listen", s.Address()).Start(t).AwaitLog(t, "msg=serving")
	for _, prefix := range []string{"", "/sso"} {
		req := h.Challenge("admin", h.Password("admin"))
		req.Path = prefix + req.Path
		assert.Regexp(t, `^https://login\.example/sso/oauth/token/implicit#access_token=`,
			s.Do(t, req).Header.Get("Location"))
	}
	assert.Equal(t, "/sso/", s.Do(t, h.Request{Path: "/sso"}).Header.Get("Location"))
	assert.Equal(t, "/sso/account", s.Do(t, h.Request{Path: "/sso//account"}).Header.Get("Location"))
}

func TestSeveralProvidersAtOnce(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{Config: `oauthConfig:
  identityProviders:
  - {name: nobody, challenge: true, provider: {kind: DenyAllPasswordIdentityProvider}}
  - name: htpasswd
    challenge: true
    provider: {kind: HTPasswdPasswordIdentityProvider, file: ../authenticator/users.htpasswd}
  - {name: guests, login: true, mappingMethod: generate, provider: {kind: AllowAllPasswordIdentityProvider}}
`})
	assert.Equal(t, []string{"htpasswd:admin"}, s.Self(t, s.Token(t, "admin")).Identities)
	assert.Equal(t, http.StatusUnauthorized, s.Do(t, h.Challenge("admin", "guess")).Status,
		"guests is not asked unless it is named")
	assert.Equal(t, "admin2", s.Self(t, s.TokenFor(t, h.Challenge("admin", "guess", "idp", "guests"))).Metadata.Name)

	require.NoError(t, os.Remove(s.UsersFile()))
	resp := s.Do(t, h.Challenge("admin", h.Password("admin")))
	assert.Equal(t, http.StatusServiceUnavailable, resp.Status, "a provider that is down is not a wrong password")
	assert.Contains(t, resp.Body, resp.RequestID(t))
}
