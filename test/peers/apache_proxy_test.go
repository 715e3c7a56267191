//go:build peers

package peers

import (
	"crypto/rand"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	"github.com/sekisho/sekisho/test/internal/chromium"
	"github.com/sekisho/sekisho/test/internal/flows"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

const (
	challengePath = "/oauth/authorize?client_id=openshift-challenging-client&response_type=token"
	csrfFlag      = "-HX-Csrf-Token: 1"
)

// apacheProxy is Sekisho behind Apache, both set up as the manual says.
type apacheProxy struct {
	*apacheServer
	s *h.Server
}

// startApacheProxy runs Apache and Sekisho with the two configs in the manual, changed to this test's addresses and
// files. edits are more changes, as pairs of old and new text.
func startApacheProxy(t *testing.T, start h.StartFunc, edits ...string) apacheProxy {
	t.Helper()
	a := prepareApache(t, "alice", "bob")
	address := h.Address(t)
	page := strings.NewReplacer(append(edits,
		"https://proxy.example.com", a.url,
		"proxy.example.com", "127.0.0.1",
		"*:443", "*:"+a.port,
		"sekisho.example.com:8443", address,
		"/etc/apache2/sekisho/server.", a.path("pki/server."),
		"/etc/apache2/sekisho", a.dir,
		"/var/lib/sekisho/authenticator", a.dir,
	)...).Replace(h.ReadFile(t, filepath.Join(h.Root(), "docs/how-to/providers/request-header.md")))
	block := func(language string) string {
		_, rest, found := strings.Cut(page, "```"+language+"\n")
		require.True(t, found, language)
		text, _, _ := strings.Cut(rest, "```")
		return text
	}

	ca, err := pki.NewCA("proxies")
	require.NoError(t, err)
	a.write(t, "proxy-ca.crt", string(pki.EncodeCertificates(ca.Certificate)))
	for file, name := range map[string]string{"proxy": "my-proxy", "misnamed": "another-proxy"} {
		pair, err := ca.Issue(pki.Spec{CommonName: name, Client: true})
		require.NoError(t, err)
		require.NoError(t, pair.Save(a.path(file)))
		a.write(t, file+".pem", h.ReadFile(t, a.path(file+".crt"))+h.ReadFile(t, a.path(file+".key")))
	}
	s := start(t, h.Setup{Address: address, Config: block("yaml")})
	a.write(t, "sekisho-ca.crt", h.ReadFile(t, s.Dir.Serving().CA))
	a.write(t, "session.key", rand.Text())
	a.write(t, "www/login.html", block("html"))
	a.write(t, "site.conf", block("apache"))
	return apacheProxy{apacheServer: a.start(t), s: s}
}

// self runs curl, and returns the owner of the token that it is redirected to.
func (p apacheProxy) self(t *testing.T, args ...string) h.User {
	t.Helper()
	resp := curl(t, args...)
	_, fragment, _ := strings.Cut(resp.location, "#")
	params, err := url.ParseQuery(fragment)
	require.NoError(t, err)
	require.NotEmpty(t, params.Get("access_token"), resp.output)
	return p.s.Self(t, params.Get("access_token"))
}

func TestApacheProxy(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]h.StartFunc{"together": h.Start, "apart": h.StartApart} {
		t.Run(name, func(t *testing.T) {
			p := startApacheProxy(t, start)
			t.Run("the five checks in OpenShift's manual", p.fiveChecks)
			t.Run("every header list", p.headerLists)
			t.Run("a client's own headers", p.clientHeaders)
			t.Run("other certificates", p.otherCertificates)
			t.Run("form login and consent", p.browser)
			for _, process := range p.s.Processes {
				assert.NotContains(t, process.Log(), "-pw")
			}
		})
	}
}

func (p apacheProxy) fiveChecks(t *testing.T) {
	joe := []string{"-L", "-H", "X-Remote-User: joe", p.s.URL + "/oauth/token/request"}
	asProxy := curl(t, append(joe, "--cert", p.path("proxy.pem"))...)
	assert.Equal(t, []string{"sso:joe"}, p.s.Self(t, flows.ShownToken(t, asProxy.output)).Identities)

	withoutCertificate := curl(t, joe...)
	assert.Equal(t, http.StatusUnauthorized, withoutCertificate.status)
	assert.Contains(t, withoutCertificate.output, "httpd_username")
	assert.Contains(t, p.s.Processes[pki.Authenticator].Log(), "presented no client certificate")

	redirect := curl(t, csrfFlag, p.s.URL+challengePath)
	assert.Equal(t, http.StatusFound, redirect.status)
	challengeURL := redirect.location
	require.Equal(t, p.url+"/challenging-proxy"+challengePath, challengeURL)

	challenge := curl(t, csrfFlag, challengeURL)
	assert.Equal(t, http.StatusUnauthorized, challenge.status)
	assert.Contains(t, challenge.output, "WWW-Authenticate: Basic")

	assert.Equal(t, []string{"sso:alice"}, p.self(t, "-u", "alice:alice-pw", csrfFlag, challengeURL).Identities)

	assert.Equal(t, http.StatusForbidden, curl(t, "-u", "alice:alice-pw", challengeURL).status, "without X-Csrf-Token")
}

func (p apacheProxy) headerLists(t *testing.T) {
	asProxy := []string{"--cert", p.path("proxy.pem"), "-Hx-remote-user: 1007", p.s.URL + challengePath}
	user := p.self(t, append(asProxy, "-HX-Remote-User-Login: taro", "-HX-Remote-User-Display-Name: 山田 太郎",
		"-HX-Remote-User-Email: taro@example.test", "-HX-Remote-Groups: dev, ops,system:masters")...)
	assert.Equal(t, "taro", user.Metadata.Name)
	assert.Equal(t, "山田 太郎", user.FullName)
	assert.Subset(t, user.Groups, []string{"sso:dev", "sso:ops"})
	assert.NotContains(t, strings.Join(user.Groups, " "), "masters")
	identity, err := p.s.Mapper(t).GetIdentity(t.Context(), &mapperv1.GetIdentityRequest{Name: "sso:1007"})
	require.NoError(t, err)
	assert.Equal(t, "taro@example.test", identity.GetExtra()["email"])

	groups := p.self(t, append(asProxy, "-HX-Remote-Groups: ops")...).Groups
	assert.Contains(t, groups, "sso:ops")
	assert.NotContains(t, groups, "sso:dev")
	assert.NotContains(t, p.self(t, asProxy...).Groups, "sso:ops")
}

func (p apacheProxy) clientHeaders(t *testing.T) {
	args := []string{"-u", "bob:bob-pw", csrfFlag, p.url + "/challenging-proxy" + challengePath}
	for _, name := range []string{"X-Remote-User", "X-Remote-User-Login", "X-Remote-User-Display-Name", "X-Remote-Groups"} {
		for _, spelling := range []string{name, strings.ToLower(name), strings.ReplaceAll(name, "-", "_")} {
			args = append(args, "-H", spelling+": forged")
		}
	}
	user := p.self(t, args...)
	assert.Equal(t, "bob", user.Metadata.Name)
	assert.Equal(t, []string{"sso:bob"}, user.Identities)
	assert.Empty(t, user.FullName)
	assert.NotContains(t, user.Groups, "sso:forged")
}

func (p apacheProxy) otherCertificates(t *testing.T) {
	admin := p.s.Dir.Role(pki.Admin)
	for _, stem := range []string{p.path("misnamed"), p.path("pki/client"), admin.Stem} {
		resp := curl(t, "--cert", stem+".crt", "--key", stem+".key", "-HX-Remote-User: joe", p.s.URL+challengePath)
		assert.Equal(t, http.StatusUnauthorized, resp.status, stem)
		assert.Contains(t, resp.output, "certificate is not trusted")
	}
}

func (p apacheProxy) browser(t *testing.T) {
	app := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer app.Close()
	const state = "a b&c=${url}"
	callback := app.URL + "/callback"
	query := h.Values("client_id", "asking", "response_type", "code", "redirect_uri", callback, "state", state)
	authorize := p.s.URL + "/oauth/authorize?" + query.Encode()
	tab := chromium.Open(t, chromium.Options{})
	logIn := func(password string) {
		tab.Fill("[name=httpd_username]", "alice").Fill("[name=httpd_password]", password).Follow("button")
	}

	tab.Visit(authorize)
	logIn("wrong")
	assert.Equal(t, http.StatusUnauthorized, tab.Status)
	logIn("alice-pw")
	assert.Contains(t, tab.URL().String(), p.url+"/login-proxy/oauth/authorize/approve?")
	assert.Contains(t, tab.Text("h1"), "Team wiki")
	assert.Equal(t, "access_denied", tab.Follow("[name=deny]").URL().Query().Get("error"))

	params := tab.Visit(authorize).Follow("[name=approve]").URL().Query()
	assert.Equal(t, state, params.Get("state"))
	form := h.Values("grant_type", "authorization_code", "code", params.Get("code"), "redirect_uri", callback)
	redeemed := p.s.Do(t, h.Request{Path: "/oauth/token", User: "asking", Password: "asking-secret", Form: form})
	assert.Equal(t, []string{"sso:alice"}, p.s.Self(t, h.IssuedTokens(t, redeemed).Access).Identities)

	tab.Visit(p.s.URL + "/oauth/token/request").Follow("[type=submit]")
	assert.Equal(t, "alice", p.s.Self(t, tab.Text(".snippet code")).Metadata.Name)
	assert.Contains(t, tab.Visit(p.s.URL+"/account").Text("main"), "sso:alice")
}

func TestApacheProxyTrustedByAddress(t *testing.T) {
	t.Parallel()
	p := startApacheProxy(t, h.Start,
		"oauthConfig:", "sekisho: {trustedProxies: [127.0.0.1]}\noauthConfig:",
		"  clientC", "  # clientC",
		"SSLProxyMachine", "# SSLProxyMachine",
		`login-proxy/oauth/authorize?${query}"`, `sso?then=${url}&from=sekisho"`)
	assert.Equal(t, []string{"sso:alice"},
		p.self(t, "-u", "alice:alice-pw", csrfFlag, p.url+"/challenging-proxy"+challengePath).Identities)

	direct := curl(t, "--interface", "127.0.0.2", "-HX-Remote-User: alice",
		"-HX-Forwarded-For: 127.0.0.1", p.s.URL+challengePath)
	assert.Equal(t, p.url+"/challenging-proxy"+challengePath, direct.location, "another address is sent to the proxy")
	assert.Contains(t, p.s.Gateway().Log(), "not in sekisho.trustedProxies")

	own := p.s.URL + "/oauth/authorize?client_id=asking&response_type=code&state=a%26b"
	assert.Equal(t, p.url+"/sso?then="+url.QueryEscape(own)+"&from=sekisho", curl(t, own).location)
}
