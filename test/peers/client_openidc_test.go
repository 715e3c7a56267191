//go:build peers

package peers

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/test/internal/chromium"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// openidcSite knows Sekisho only by its discovery URL.
const openidcSite = `LoadModule auth_openidc_module /usr/lib/apache2/modules/mod_auth_openidc.so
DocumentRoot www
SSLEngine on
SSLCertificateFile pki/server.crt
SSLCertificateKeyFile pki/server.key
OIDCProviderMetadataURL %s/.well-known/openid-configuration
OIDCCABundlePath %s
OIDCClientID apache
OIDCClientSecret "apache secret/+&"
OIDCRedirectURI %s/private/callback
OIDCCryptoPassphrase only-for-this-test
OIDCScope "openid profile"
OIDCPKCEMethod S256
OIDCRemoteUserClaim preferred_username
<Location />
  Options +Includes
  SetOutputFilter INCLUDES
  ForceType text/html
</Location>
<Location /private>
  AuthType openid-connect
  Require valid-user
</Location>
`

func TestApacheOpenIDC(t *testing.T) {
	t.Parallel()
	a := prepareApache(t)
	// With single sign-on, only a logout at Sekisho brings the login form back.
	s := h.Start(t, h.Setup{Config: fmt.Sprintf(`sekisho:
  singleSignOnSeconds: 3600
  clients:
  - name: apache
    secret: "apache secret/+&"
    requirePKCE: true
    redirectURIs: ["%[1]s/private/callback"]
    postLogoutRedirectURIs: ["%[1]s/goodbye"]
`, a.url)})
	a.write(t, "sekisho-ca.crt", h.ReadFile(t, s.Dir.Serving().CA))
	a.write(t, "site.conf", fmt.Sprintf(openidcSite, s.URL, a.path("sekisho-ca.crt"), a.url))
	a.write(t, "www/goodbye", "<!DOCTYPE html><h1>Goodbye</h1>")
	a.write(t, "www/private/page", `<!DOCTYPE html><h1><!--#echo var="REMOTE_USER" --></h1>
<p id="sub"><!--#echo var="OIDC_CLAIM_sub" --></p><p id="token"><!--#echo var="OIDC_access_token" --></p>
<a href="callback?`+h.Values("logout", a.url+"/goodbye").Encode()+`">Log out</a>`)
	a.start(t)

	page := a.url + "/private/page?from=bookmark"
	tab := chromium.Open(t, chromium.Options{})
	for _, user := range []string{s.NewUser(t), s.NewUser(t)} {
		require.Equal(t, s.Address(), tab.Visit(page).URL().Host, tab.Text("body"))
		tab.LogIn(user, h.Password(user))
		require.Equal(t, page, tab.URL().String(), tab.Text("body"))
		assert.Equal(t, user, tab.Text("h1"))
		assert.Equal(t, s.Self(t, s.Token(t, user)).Metadata.UID, tab.Text("#sub"))
		assert.True(t, s.Accepts(t, tab.Text("#token")))

		tab.SetCookie("mod_auth_openidc_session", "lost")
		assert.Equal(t, user, tab.Visit(page).Text("h1"), "Sekisho's session stands in for Apache's")

		// Apache shows the ID token, so Sekisho does not ask.
		token := tab.Text("#token")
		require.Equal(t, a.url+"/goodbye", tab.Follow("a").URL().String(), tab.Text("body"))
		assert.False(t, s.Accepts(t, token), "Apache revokes its token at the endpoint that it discovered")
	}
	assert.Equal(t, "/login", tab.Visit(page).URL().Path)
}
