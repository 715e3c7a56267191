//go:build peers

package peers

import (
	"fmt"
	"strings"
	"testing"

	goldap "github.com/go-ldap/ldap/v3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/test/internal/chromium"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// backchannelClient is an entry of sekisho.clients, for a name and the URL of its Apache.
const backchannelClient = `
  - name: %[1]s
    secret: "apache secret/+&"
    redirectURIs: ["%[2]s/private/callback"]
    postLogoutRedirectURIs: ["%[2]s/goodbye"]
    backchannelLogoutURI: "%[2]s/private/callback?logout=backchannel"`

// TestApacheBackChannelLogout logs one browser in to two Apaches, and ends its access in each way.
func TestApacheBackChannelLogout(t *testing.T) {
	t.Parallel()
	directory := startDirectory(t, "slapd.sh", t.TempDir())
	admin := directory.connect(t, "cn=admin,"+ldapBase, "admin-pw")
	apps := map[string]*apacheServer{"wiki": prepareApache(t), "chat": prepareApache(t)}

	config := "sekisho:\n  adminIdentities: []\n  singleSignOnSeconds: 3600\n  recheckSeconds: 1\n  backchannelLogoutCA: apps.crt\n  clients:"
	var authorities string
	for name, a := range apps {
		h.Command{Path: "sh", Args: []string{"certs.sh", a.dir}}.Output(t)
		authorities += h.ReadFile(t, a.path("pki/ca.crt"))
		config += fmt.Sprintf(backchannelClient, name, a.url)
	}
	s := h.Start(t, h.Setup{
		Overlays: []string{ldapConfig(map[string]string{"corp": directory.keys(ldapUsers, ldapByUUID, ldapReader)})},
		Config:   config,
		Files:    map[string]string{"apps.crt": authorities},
	})
	for name, a := range apps {
		site := fmt.Sprintf(openidcSite, s.URL, a.path("sekisho-ca.crt"), a.url)
		// A browser shares cookies between the ports of a host.
		site = strings.Replace(site, "OIDCClientID apache", "OIDCClientID "+name+"\nOIDCCookie "+name, 1)
		a.write(t, "sekisho-ca.crt", h.ReadFile(t, s.Dir.Serving().CA))
		a.write(t, "site.conf", site)
		a.write(t, "www/goodbye", "<!DOCTYPE html><h1>Goodbye</h1>")
		a.write(t, "www/private/page", `<!DOCTYPE html><h1><!--#echo var="REMOTE_USER" --></h1>
<a href="callback?`+h.Values("logout", a.url+"/goodbye").Encode()+`">Log out</a>`)
		a.start(t)
	}
	wiki := apps["wiki"].url + "/private/page"
	chat := apps["chat"].url + "/private/page"

	tab := chromium.Open(t, chromium.Options{})
	for way, end := range map[string]func(user, dn string){
		"a logout at one application": func(string, string) { tab.Visit(wiki).Follow("a") },
		"a logout at Sekisho":         func(string, string) { tab.Visit(s.URL + "/logout").Follow("button") },
		"users disable": func(user, _ string) {
			h.CLI(t, "users", "disable", user, "--data-dir", string(s.Dir)).Output(t)
		},
		"removal from LDAP": func(_, dn string) { require.NoError(t, admin.Del(goldap.NewDelRequest(dn, nil))) },
	} {
		user := h.Unique("user")
		dn := addEntry(t, admin, "uid="+user+","+ldapUsers,
			"objectClass", "inetOrgPerson", "uid", user, "cn", user, "sn", user, "userPassword", "pw")
		// Apache refuses a browser that has too many cookies from logins that it did not finish.
		tab.ClearCookies()
		require.Equal(t, user, tab.Visit(wiki).LogIn(user, "pw").Text("h1"), way)
		require.Equal(t, user, tab.Visit(chat).Text("h1"), way)

		end(user, dn)
		// Apache asks Sekisho nothing while its own session lasts, so only a logout token can bring the form back.
		for _, page := range []string{chat, wiki} {
			h.Await(t, "the login form after "+way, func() bool { return tab.Visit(page+"?"+h.Unique("uncached")).URL().Path == "/login" })
		}
		assert.Empty(t, s.Sessions(t, user), way)
	}
}
