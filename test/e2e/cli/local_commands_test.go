package cli

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/datadir"
	"github.com/sekisho/sekisho/internal/pki"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestPasswd(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{})
	passwd := h.CLI(t, "passwd", s.UsersFile(), "山田")
	login := func(password string) h.Request { return h.Challenge("山田", password) }

	passwd.WithStdin("first: one \r\n").Output(t)
	assert.True(t, s.Accepts(t, s.TokenFor(t, login("first: one "))))
	passwd.WithStdin("second").Output(t)
	assert.Equal(t, http.StatusUnauthorized, s.Do(t, login("first: one ")).Status)
	assert.True(t, s.Accepts(t, s.TokenFor(t, login("second"))))

	passwd.WithStdin("\n").Fails(t, 1, "may not be empty")
	passwd.Fails(t, 1, "standard input ended")
	h.CLI(t, "passwd", s.UsersFile(), "a:b").WithStdin("x").Fails(t, 1, "the user name")

	passwd.With("--delete").Output(t)
	assert.Equal(t, http.StatusUnauthorized, s.Do(t, login("second")).Status)
	passwd.With("--delete").Fails(t, 1, "has no user")
	assert.True(t, s.Accepts(t, s.Token(t, "admin")), "the other lines are kept")
}

func TestEverySourceOfSecrets(t *testing.T) {
	t.Parallel()
	key := filepath.Join(t.TempDir(), "key")
	encrypted := h.CLI(t, "secret", "encrypt", "--key-file", key).WithStdin("from-cipher\r\n").Output(t)
	assert.NotContains(t, encrypted, "from-cipher")
	s := h.Start(t, h.Setup{
		Env:   []string{"APP_SECRET=from-env"},
		Files: map[string]string{"plain": "\uFEFFfrom-file\r\n", "encrypted": encrypted},
		Config: `sekisho: {clients: [{name: app, secret: {value: from-value},
  additionalSecrets: [{env: APP_SECRET}, {file: plain}, {file: encrypted, keyFile: ` + key + `}]}]}`,
	})
	for _, secret := range []string{"from-value", "from-env", "from-file", "from-cipher"} {
		assert.True(t, s.AcceptsSecret(t, "app", secret), secret)
	}
	assert.False(t, s.AcceptsSecret(t, "app", "APP_SECRET"))
}

func TestCerts(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{})
	certs := h.CLI(t, "certs", "--data-dir", string(s.Dir))
	issue := func(args ...string) (folder string) {
		folder = filepath.Join(t.TempDir(), "out")
		certs.With("issue", "--out", folder).With(args...).Output(t)
		return folder
	}
	selfStatus := func(folder string) int {
		return s.Do(t, h.Request{Path: h.SelfPath, Client: s.HTTP(t, datadir.BundleIn(folder))}).Status
	}
	load := func(folder string) pki.Pair {
		pair, err := pki.LoadPair(datadir.BundleIn(folder).Stem)
		require.NoError(t, err)
		return pair
	}
	ownCA := issue("ca", "ours")
	admin := issue("client", "on-call", "--role", "admin", "--days", "1")
	impostor := issue("client", "impostor", "--role", "admin", "--signer", ownCA)
	assert.Equal(t, http.StatusOK, selfStatus(admin))
	assert.Equal(t, http.StatusForbidden, selfStatus(issue("service", "billing")))
	assert.Equal(t, http.StatusUnauthorized, selfStatus(issue("proxy", "admin")))
	assert.Equal(t, http.StatusUnauthorized, selfStatus(impostor))

	for folder, args := range map[string][]string{admin: nil, ownCA: nil, impostor: {"--signer", ownCA}} {
		before := load(folder)
		certs.With("renew", folder).With(args...).Output(t)
		assert.NotEqual(t, before.Certificate.SerialNumber, load(folder).Certificate.SerialNumber)
		assert.Equal(t, before.Key, load(folder).Key)
	}
	assert.Equal(t, http.StatusOK, selfStatus(admin))
	assert.Regexp(t, `authority/etcd\.crt .*\n(?s:.*)admin/tls\.crt +CN=system:admin,OU=admin +20\d\d-`,
		certs.With("list").Output(t))
	assert.Contains(t, certs.With("renew").Output(t), "No certificate")

	briefCA := issue("ca", "brief", "--days", "1")
	outliving := certs.With("issue", "proxy", "p", "--signer", briefCA, "--out", t.TempDir()).Run(t)
	assert.Zero(t, outliving.Code, "a certificate that outlives its CA draws only a warning")
	assert.Contains(t, outliving.Stderr, "its CA ends on")

	out := t.TempDir()
	for _, c := range []struct {
		args  []string
		cause string
	}{
		{args: []string{"issue", "server", "a.example:443", "--out", out}, cause: "no scheme or port"},
		{args: []string{"issue", "ca", "c", "--signer", ownCA, "--out", out}, cause: "signs itself"},
		{args: []string{"issue", "proxy", "p", "--days", "0", "--out", out}, cause: "at least 1"},
		{args: []string{"issue", "client", "c", "--out", out}, cause: "needs --role"},
		{args: []string{"issue", "service", "s", "--host", "token-issuer", "--out", out}, cause: "cannot serve"},
		{args: []string{"renew", admin, "--all"}, cause: "takes no FOLDER"},
		{args: []string{"renew", "--signer", ownCA}, cause: "needs the FOLDER"},
	} {
		certs.With(c.args...).Fails(t, 2, c.cause)
	}
	certs.With("issue", "proxy", "p", "--out", admin).Fails(t, 1, "already has a key")
	certs.With("issue", "proxy", "p", "--out", string(s.Dir)).Fails(t, 1, "ca.crt exists")
	certs.With("renew", impostor).Fails(t, 1, "none of these CAs")
	certs.With("renew", "--data-dir", t.TempDir()).Fails(t, 1, "--data-dir right")
}

func TestProviderTest(t *testing.T) {
	t.Parallel()
	s := h.Prepare(t, h.Setup{Config: `oauthConfig:
  identityProviders:
  - name: htpasswd
    challenge: true
    provider: {kind: HTPasswdPasswordIdentityProvider, file: ../authenticator/users.htpasswd}
  - name: sso
    provider:
      kind: RequestHeaderIdentityProvider
      headers: [X-User]
      groupsHeaders: [X-Groups]
      clientCA: ../authenticator/proxy-ca.crt`})
	try := h.CLI(t, "provider", "test", "--config", s.ConfigFile())
	accepted := try.With("htpasswd").WithStdin("admin\n" + h.Password("admin") + "\n").Output(t)
	assert.Contains(t, accepted, "Identity:   htpasswd:admin")
	refused := try.With("htpasswd", "-u", "admin").WithStdin("wrong\n").Run(t)
	assert.Equal(t, 1, refused.Code)
	assert.Regexp(t, `FAILED +the credentials were rejected`, refused.Stdout)
	try.With("other").Fails(t, 1, `the config has ["htpasswd" "sso"]`)

	proxy := filepath.Join(t.TempDir(), "proxy")
	h.CLI(t, "certs", "issue", "proxy", "apache", "--data-dir", string(s.Dir), "--out", proxy).Output(t)
	headers := try.With("sso", "--header", "X-User: ann", "--header", "X-Groups: b, a")
	assert.Contains(t, headers.With("--cert", proxy+"/tls.pem").Output(t), "Groups:     sso:a, sso:b")
	untrusted := headers.With("--cert", s.Dir.Role(pki.Admin).Cert()).Run(t)
	assert.Equal(t, 1, untrusted.Code)
	assert.Contains(t, untrusted.Stdout, "unknown authority")

	_, err := os.Stat(s.Dir.Database())
	assert.ErrorIs(t, err, os.ErrNotExist, "it stores nothing")
}
