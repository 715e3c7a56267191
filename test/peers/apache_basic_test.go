//go:build peers

package peers

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestApacheRemoteBasicAuth(t *testing.T) {
	t.Parallel()
	a := prepareApache(t, "alice", "太郎").start(t)
	ca := ", ca: " + a.path("pki/ca.crt")
	pair := ", certFile: " + a.path("pki/client.crt") + ", keyFile: " + a.path("pki/client.key")
	config := passwordProviders("BasicAuthPasswordIdentityProvider", map[string]string{
		"remote":  "url: " + a.url + "/remote-idp" + ca,
		"no-ca":   "url: " + a.url + "/remote-idp",
		"moved":   "url: " + a.url + "/moved" + ca,
		"no-pair": "url: " + a.url + "/remote-idp-mtls" + ca,
		"mtls":    "url: " + a.url + "/remote-idp-mtls" + ca + pair,
	})
	s := h.Start(t, h.Setup{Config: config})
	status := func(idp, user, password string) int { return s.Do(t, h.Challenge(user, password, "idp", idp)).Status }

	for idp, name := range map[string]string{"remote": "alice", "mtls": "太郎"} {
		user := s.Self(t, s.Token(t, name, "idp", idp))
		assert.Equal(t, name, user.Metadata.Name)
		assert.Equal(t, "Dr "+name, user.FullName)
		assert.Equal(t, []string{idp + ":id-" + name}, user.Identities)
		assert.Equal(t, http.StatusUnauthorized, status(idp, name, "wrong"))
		assert.Equal(t, http.StatusUnauthorized, status(idp, "stranger", "alice-pw"))
	}
	for idp, cause := range map[string]string{
		"no-ca":   "unknown authority",
		"moved":   "redirects are not followed",
		"no-pair": "answered 403",
	} {
		assert.Equal(t, http.StatusServiceUnavailable, status(idp, "alice", "alice-pw"), idp)
		assert.Contains(t, s.Gateway().Log(), cause)
	}

	a.Stop()
	assert.Equal(t, http.StatusServiceUnavailable, status("remote", "alice", "alice-pw"))
	assert.NotContains(t, s.Gateway().Log(), "-pw")
}
