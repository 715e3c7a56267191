package server

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

// underLoad logs in and uses the token, over and over, while change runs. Every request must succeed.
func underLoad(t *testing.T, s *h.Server, change func()) {
	t.Helper()
	login := h.Challenge("admin", h.Password("admin"))
	ctx, stop := context.WithCancel(t.Context())
	var load sync.WaitGroup
	logins := 0
	load.Go(func() {
		for ctx.Err() == nil {
			s.Self(t, s.TokenFor(t, login))
			logins++
		}
	})
	defer func() {
		stop()
		load.Wait()
		assert.Positive(t, logins, "there was no load")
	}()
	change()
}

// handshake makes a TLS connection to the gateway, without checking its certificate.
func handshake(t *testing.T, s *h.Server, settings *tls.Config) (tls.ConnectionState, error) {
	t.Helper()
	settings.InsecureSkipVerify = true
	conn, err := tls.Dial("tcp", s.Address(), settings)
	if err != nil {
		return tls.ConnectionState{}, err
	}
	defer conn.Close()
	return conn.ConnectionState(), nil
}

func TestReloadDropsNoRequest(t *testing.T) {
	t.Parallel()
	s := h.StartApart(t, h.Setup{Files: map[string]string{"new.secret": "first\n"}})
	removed := s.Token(t, "admin", "client_id", "lasting")
	acceptsSecret := func(secret string) bool {
		return s.AcceptsSecret(t, "new", secret)
	}
	before, err := handshake(t, s, &tls.Config{})
	require.NoError(t, err)

	underLoad(t, s, func() {
		s.Reconfigure(t, `
oauthConfig:
  identityProviders:
  - name: htpasswd
    challenge: true
    provider: {kind: HTPasswdPasswordIdentityProvider, file: ../authenticator/users.htpasswd}
  - {name: guests, challenge: true, provider: {kind: AllowAllPasswordIdentityProvider}}
policyConfig: {userAgentMatchingConfig: {deniedClients: [{regex: ^modern/}]}}
sekisho: {clients: [{name: new, secret: {file: new.secret}}]}`)
		guest := s.TokenFor(t, h.Challenge("guest", "any"))
		denied := h.Request{Path: h.SelfPath, Token: guest}.WithHeader("User-Agent", "modern/1")
		assert.Equal(t, http.StatusForbidden, s.Do(t, denied).Status)
		h.Await(t, "the clients to change", func() bool { return acceptsSecret("first") && !s.Accepts(t, removed) })

		s.WriteFile(t, "new.secret", "second\n")
		h.Await(t, "the secret to change", func() bool { return acceptsSecret("second") && !acceptsSecret("first") })

		s.AwaitReload(t, func() { h.CLI(t, "certs", "renew", "--all", "--data-dir", string(s.Dir)).Output(t) })
		h.Await(t, "the certificate to change", func() bool {
			after, err := handshake(t, s, &tls.Config{})
			return err == nil && !after.PeerCertificates[0].Equal(before.PeerCertificates[0])
		})
		s.AwaitReload(t, func() {
			for _, process := range s.Processes {
				process.Signal(syscall.SIGHUP)
			}
		})
	})
}

func TestABadEditKeepsTheLastGoodConfig(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{})
	good, err := os.ReadFile(s.ConfigFile())
	require.NoError(t, err)
	underLoad(t, s, func() {
		for text, message := range map[string]string{
			"":                                    "is empty",
			"oauthConfig: {identityProvider: []}": "did you mean",
			"sekisho: {clients: [{name: a, secret: {file: absent}}]}": "absent",
		} {
			s.WriteFile(t, "config.yaml", text)
			s.Gateway().AwaitLog(t, message)
		}
		assert.Contains(t, s.Gateway().Log(), "the last good one stays in force")
		s.AwaitReload(t, func() { s.WriteFile(t, "config.yaml", string(good)) })
	})
}

func TestServingInfoTakesEffect(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{})
	folders := t.TempDir()
	issue := func(name, days string) string {
		out := filepath.Join(folders, name)
		h.CLI(t, "certs", "issue", "server", name, "--days", days, "--out", out, "--data-dir", string(s.Dir)).Output(t)
		return "certFile: " + out + "/tls.crt, keyFile: " + out + "/tls.key"
	}
	s.Reconfigure(t, fmt.Sprintf(`servingInfo: {
  %s,
  cipherSuites: [TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384],
  namedCertificates: [{names: ['*.apps.example'], %s}]}`, issue("default.example", "400"), issue("named.example", "10")))
	for asked, want := range map[string]string{
		"":                   "default.example",
		"Login.apps.example": "named.example",
		"a.b.apps.example":   "default.example",
	} {
		state, err := handshake(t, s, &tls.Config{ServerName: asked, MaxVersion: tls.VersionTLS12})
		require.NoError(t, err)
		assert.Equal(t, want, state.PeerCertificates[0].Subject.CommonName, asked)
		assert.Equal(t, tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, state.CipherSuite)
	}
	assert.Regexp(t, `soon will.*named\.example`, s.Gateway().Log())
	assert.NotRegexp(t, `soon will.*default\.example`, s.Gateway().Log())

	s.Reconfigure(t, "servingInfo: {minTLSVersion: VersionTLS13}")
	_, err := handshake(t, s, &tls.Config{MaxVersion: tls.VersionTLS12})
	require.ErrorContains(t, err, "protocol version")
}
