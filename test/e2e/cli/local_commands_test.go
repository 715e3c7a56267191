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

func piped(command h.Command, input string) h.Command {
	command.Stdin = input
	return command
}

func TestPasswd(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{})
	passwd := h.CLI(t, "passwd", s.UsersFile(), "山田")
	status := func(password string) int { return s.Do(t, h.Challenge("山田", password)).Status }

	piped(passwd, "first: one \r\n").Output(t)
	assert.Equal(t, http.StatusFound, status("first: one "))
	piped(passwd, "second").Output(t)
	assert.Equal(t, []int{http.StatusUnauthorized, http.StatusFound}, []int{status("first: one "), status("second")})
	for _, refused := range []h.Command{piped(passwd, "\n"), passwd, piped(h.CLI(t, "passwd", s.UsersFile(), "a:b"), "x")} {
		assert.Equal(t, 1, refused.Run(t).Code)
	}
	passwd.With("--delete").Output(t)
	assert.Equal(t, http.StatusUnauthorized, status("second"))
	assert.Contains(t, passwd.With("--delete").Run(t).Stderr, "has no user")
	s.Token(t, "admin")
}

func TestEverySourceOfSecrets(t *testing.T) {
	t.Parallel()
	key := filepath.Join(t.TempDir(), "key")
	encrypted := piped(h.CLI(t, "secret", "encrypt", "--key-file", key), "from-cipher\r\n").Output(t)
	assert.NotContains(t, encrypted, "from-cipher")
	s := h.Start(t, h.Setup{
		Env: []string{"APP_SECRET=from-env"}, Files: map[string]string{"plain": "\uFEFFfrom-file\r\n", "encrypted": encrypted},
		Config: `sekisho: {clients: [{name: app, secret: {value: from-value},
  additionalSecrets: [{env: APP_SECRET}, {file: plain}, {file: encrypted, keyFile: ` + key + `}]}]}`,
	})
	for secret, want := range map[string]int{"from-value": 200, "from-env": 200, "from-file": 200, "from-cipher": 200, "APP_SECRET": 401} {
		assert.Equal(t, want, s.Do(t, h.Request{Path: "/oauth/introspect", Form: h.Values("token", "x"), User: "app", Password: secret}).Status, secret)
	}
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
	self := func(folder string) int {
		return s.Do(t, h.Request{Path: h.SelfPath, Client: s.HTTP(t, datadir.BundleIn(folder))}).Status
	}
	load := func(folder string) pki.Pair {
		pair, err := pki.LoadPair(datadir.BundleIn(folder).Stem)
		require.NoError(t, err)
		return pair
	}
	own, admin := issue("ca", "ours"), issue("client", "on-call", "--role", "admin", "--days", "1")
	impostor := issue("client", "impostor", "--role", "admin", "--signer", own)
	assert.Equal(t, []int{200, 403, 401, 401}, []int{self(admin), self(issue("service", "billing")), self(issue("proxy", "admin")), self(impostor)})

	for folder, args := range map[string][]string{admin: nil, own: nil, impostor: {"--signer", own}} {
		before := load(folder)
		certs.With("renew", folder).With(args...).Output(t)
		assert.NotEqual(t, before.Certificate.SerialNumber, load(folder).Certificate.SerialNumber)
		assert.Equal(t, before.Key, load(folder).Key)
	}
	assert.Equal(t, 200, self(admin))
	assert.Regexp(t, `authority/etcd\.crt .*\n(?s:.*)admin/tls\.crt +CN=system:admin,OU=admin +20\d\d-`, certs.With("list").Output(t))
	assert.Contains(t, certs.With("renew").Output(t), "No certificate")

	for says, args := range map[string][]string{
		"already has a key": {"issue", "proxy", "p", "--out", admin},
		"ca.crt exists":     {"issue", "proxy", "p", "--out", string(s.Dir)},
		"no scheme or port": {"issue", "server", "a.example:443", "--out", t.TempDir()},
		"signs itself":      {"issue", "ca", "c", "--signer", own, "--out", t.TempDir()},
		"at least 1":        {"issue", "proxy", "p", "--days", "0", "--out", t.TempDir()},
		"its CA ends on":    {"issue", "proxy", "p", "--signer", issue("ca", "brief", "--days", "1"), "--out", t.TempDir()},
		"needs --role":      {"issue", "client", "c", "--out", t.TempDir()},
		"cannot serve":      {"issue", "service", "s", "--host", "token-issuer", "--out", t.TempDir()},
		"none of these CAs": {"renew", impostor},
		"--data-dir right":  {"renew", "--data-dir", t.TempDir()},
	} {
		assert.Contains(t, certs.With(args...).Run(t).Stderr, says)
	}
}

func TestProviderTest(t *testing.T) {
	t.Parallel()
	s := h.Prepare(t, h.Setup{Config: `oauthConfig:
  identityProviders:
  - {name: htpasswd, challenge: true, provider: {kind: HTPasswdPasswordIdentityProvider, file: ../authenticator/users.htpasswd}}
  - name: sso
    provider: {kind: RequestHeaderIdentityProvider, headers: [X-User], groupsHeaders: [X-Groups], clientCA: ../authenticator/proxy-ca.crt}`})
	try := h.CLI(t, "provider", "test", "--config", s.ConfigFile())
	assert.Contains(t, piped(try.With("htpasswd"), "admin\n"+h.Password("admin")+"\n").Output(t), "Identity:   htpasswd:admin")
	refused := piped(try.With("htpasswd", "-u", "admin"), "wrong\n").Run(t)
	assert.Equal(t, 1, refused.Code)
	assert.Regexp(t, `FAILED +the credentials were rejected`, refused.Stdout)
	assert.Contains(t, try.With("other").Run(t).Stderr, `the config has ["htpasswd" "sso"]`)

	proxy := filepath.Join(t.TempDir(), "proxy")
	h.CLI(t, "certs", "issue", "proxy", "apache", "--data-dir", string(s.Dir), "--out", proxy).Output(t)
	headers := try.With("sso", "--header", "X-User: ann", "--header", "X-Groups: b, a")
	assert.Contains(t, headers.With("--cert", proxy+"/tls.pem").Output(t), "Groups:     sso:a, sso:b")
	assert.Contains(t, headers.With("--cert", s.Dir.Role(pki.Admin).Cert()).Run(t).Stdout, "unknown authority")

	_, err := os.Stat(s.Dir.Database())
	assert.ErrorIs(t, err, os.ErrNotExist, "it stores nothing")
}
