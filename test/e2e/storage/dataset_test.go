package storage

import (
	_ "embed"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/datadir"
	"github.com/sekisho/sekisho/internal/pki"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

//go:embed testdata/format1/config.yaml
var datasetConfig string

const (
	wikiSecret = "wiki-secret"
	wikiUID    = "0b0e7a52-6f0c-4d55-9d3c-1f6f3a1c2d4e"
	wikiLogin  = "/oauth/authorize?client_id=wiki&response_type=code&redirect_uri=https://wiki.example/&scope=openid"
)

// dataset has the credentials that were given out by a server with one record of every kind. Its field names are
// the keys of testdata/format1/held.json.
type dataset struct {
	// UID is that of the user ann.
	UID string
	// KeySet is the public keys for ID tokens.
	KeySet string
	// Cookies is the Cookie header of ann's browser, with a session.
	Cookies string

	// Token and Lasting are ann's access tokens. Lasting never expires.
	Token   string
	Lasting string
	// Proxied is the token of a user who logged in through a proxy.
	Proxied string
	// Machine is a client's own token.
	Machine string
	// Revoked is the token of a user who was then disabled.
	Revoked string

	// Refresh is a refresh token, and RefreshBefore is the one that it replaced.
	Refresh       string
	RefreshBefore string
	Code          string
	SpentCode     string
	// DeviceCode and UserCode belong to a device that is still waiting.
	DeviceCode string
	UserCode   string
}

// callAsAdmin sends a POST to the REST API, or a GET if there is no body. It must succeed.
func callAsAdmin(t *testing.T, s *h.Server, path, body string) string {
	t.Helper()
	resp := s.Do(t, h.Request{Path: path, Body: body, Client: s.HTTP(t, s.Dir.Role(pki.Admin))})
	require.Equal(t, http.StatusOK, resp.Status, "%s: %s", path, resp.Body)
	return resp.Body
}

func requestTokenAsWiki(t *testing.T, s *h.Server, grantType string, pairs ...string) h.Response {
	t.Helper()
	form := h.Values(append(pairs, "grant_type", grantType)...)
	return s.Do(t, h.Request{Path: "/oauth/token", User: "wiki", Password: wikiSecret, Form: form})
}

func redeemAsWiki(t *testing.T, s *h.Server, code string) h.Response {
	t.Helper()
	return requestTokenAsWiki(t, s, "authorization_code", "code", code, "redirect_uri", "https://wiki.example/")
}

func refreshAsWiki(t *testing.T, s *h.Server, token string) h.Response {
	t.Helper()
	return requestTokenAsWiki(t, s, "refresh_token", "refresh_token", token)
}

// proxyClient returns an HTTP client with the certificate of an authenticating proxy.
func proxyClient(t *testing.T, s *h.Server) *http.Client {
	t.Helper()
	folder := t.TempDir()
	h.CLI(t, "certs", "issue", "proxy", "front", "--data-dir", string(s.Dir), "--out", folder).Output(t)
	return s.HTTP(t, datadir.BundleIn(folder))
}

func keySet(t *testing.T, s *h.Server) string {
	t.Helper()
	resp := s.Do(t, h.Request{Path: "/oauth/keys"})
	require.Equal(t, http.StatusOK, resp.Status, resp.Body)
	return resp.Body
}

const wikiImport = `{"clients": [{
	"metadata": {"name": "wiki", "uid": %q},
	"secrets": [%q],
	"redirectUris": ["https://wiki.example/"],
	"grantMethod": "GRANT_METHOD_PROMPT",
	"grantTypes": ["authorization_code", "refresh_token", "client_credentials"]
}]}`

// populate makes one record of every kind, on a server that runs with datasetConfig.
func populate(t *testing.T, s *h.Server) dataset {
	t.Helper()
	var data dataset
	data.Token = s.Token(t, s.AddUser(t, "ann"))
	data.UID = s.Self(t, data.Token).Metadata.UID
	data.Lasting = s.Token(t, "ann", "client_id", "lasting")
	data.Revoked = s.Token(t, s.AddUser(t, "gone"))
	callAsAdmin(t, s, "/v1/users/gone:disable", "{}")
	callAsAdmin(t, s, "/v1/groups", `{"metadata":{"name":"team","labels":{"floor":"3"}},"users":["ann"]}`)
	proxied := h.Challenge("", "").WithHeader("X-Id", "山田", "X-Groups", "staff")
	proxied.Client = proxyClient(t, s)
	data.Proxied = s.TokenFor(t, proxied)

	clients := fmt.Sprintf(wikiImport, wikiUID, base64.StdEncoding.EncodeToString([]byte(wikiSecret)))
	require.Contains(t, callAsAdmin(t, s, "/v1/clients:import", clients), "STORED")
	data.Machine = h.IssuedTokens(t, requestTokenAsWiki(t, s, "client_credentials")).Access

	browser := s.NewVisitor(t)
	consent := browser.Follow(t, browser.LogIn(t, wikiLogin+"+offline_access", "ann"))
	data.SpentCode = browser.Follow(t, browser.Submit(t, consent, "approve", "true")).Location(t).Query().Get("code")
	data.RefreshBefore = h.IssuedTokens(t, redeemAsWiki(t, s, data.SpentCode)).Refresh
	data.Refresh = h.IssuedTokens(t, refreshAsWiki(t, s, data.RefreshBefore)).Refresh
	data.Code = browser.Get(t, wikiLogin).Location(t).Query().Get("code")
	require.NotEmpty(t, data.Code)

	site, err := url.Parse(s.URL + "/oauth/authorize")
	require.NoError(t, err)
	var cookies []string
	for _, cookie := range browser.Client.Jar.Cookies(site) {
		cookies = append(cookies, cookie.String())
	}
	require.NotEmpty(t, cookies)
	data.Cookies = strings.Join(cookies, "; ")

	resp := s.Do(t, h.Request{Path: "/oauth/device", Form: h.Values("client_id", "tv")})
	device := h.Decode[h.DeviceCodes](t, resp, http.StatusOK)
	data.DeviceCode = device.DeviceCode
	data.UserCode = device.UserCode
	data.KeySet = keySet(t, s)
	return data
}

// checkRecords checks what every restore brings back.
func (data dataset) checkRecords(t *testing.T, s *h.Server) {
	t.Helper()
	ann := s.Self(t, s.Token(t, "ann"))
	assert.Equal(t, data.UID, ann.Metadata.UID)
	assert.Equal(t, []string{"htpasswd:ann"}, ann.Identities)
	assert.Contains(t, ann.Groups, "team")
	for path, want := range map[string]string{
		"/v1/users/gone":          `"disabled":\s*true`,
		"/v1/groups/team":         `(?s)"floor".*"ann"`,
		"/v1/groups/corp-staff":   "山田",
		"/v1/identities/proxy:山田": "山田",
		"/v1/clients/wiki":        wikiUID,
		"/v1/grants/ann:wiki":     "offline_access",
	} {
		assert.Regexp(t, want, callAsAdmin(t, s, path, ""))
	}
	assert.Equal(t, http.StatusOK, requestTokenAsWiki(t, s, "client_credentials").Status, "the client's secret")
	assert.JSONEq(t, data.KeySet, keySet(t, s), "the sealed keys")
	assert.False(t, s.Accepts(t, data.Revoked))
}

func (data dataset) accessTokens() []string {
	return []string{data.Token, data.Lasting, data.Proxied, data.Machine}
}

// authorizeBySession asks for a code with nothing but the cookies, and returns the redirect's parameters.
func (data dataset) authorizeBySession(t *testing.T, s *h.Server) url.Values {
	t.Helper()
	req := h.Request{Path: wikiLogin + "&prompt=none"}.WithHeader("Cookie", data.Cookies)
	return s.Do(t, req).Location(t).Query()
}

// checkTokensValid checks that every token and the session still work.
func (data dataset) checkTokensValid(t *testing.T, s *h.Server) {
	t.Helper()
	for i, token := range data.accessTokens() {
		assert.True(t, s.Accepts(t, token), "token %d", i)
	}
	assert.Contains(t, data.authorizeBySession(t, s), "code", "the session")
	assert.Contains(t, s.Self(t, data.Proxied).Groups, "corp-staff")
	listed := s.Do(t, h.Request{Path: "/v1/tokens", Token: data.Token})
	assert.Contains(t, listed.Body, `"lasting"`, "the index of a user's tokens")
	retried := h.IssuedTokens(t, refreshAsWiki(t, s, data.RefreshBefore))
	assert.Equal(t, data.Refresh, retried.Refresh, "a retry gets the stored successor")
	assert.NotEmpty(t, h.IssuedTokens(t, refreshAsWiki(t, s, data.Refresh)).ID)
}

// checkTokensRevoked checks that no token works, and that the session does not.
func (data dataset) checkTokensRevoked(t *testing.T, s *h.Server) {
	t.Helper()
	for i, token := range data.accessTokens() {
		assert.False(t, s.Accepts(t, token), "token %d", i)
	}
	params := data.authorizeBySession(t, s)
	assert.NotContains(t, params, "code", "the session")
	assert.Equal(t, "login_required", params.Get("error"))
	assert.Equal(t, "invalid_grant", refreshAsWiki(t, s, data.Refresh).OAuthError(t, http.StatusBadRequest))
}

type storeOptions struct {
	// externalEtcd runs etcd in a process of its own.
	externalEtcd bool
	// masterKey, if not empty, replaces the generated one.
	masterKey string
}

// prepareEmpty prepares a server that has no records, and where ann can log in. It starts nothing but an external
// etcd.
func prepareEmpty(t *testing.T, options storeOptions) *h.Server {
	t.Helper()
	s := h.Prepare(t, h.Setup{Config: datasetConfig})
	if options.externalEtcd {
		s.Etcd = h.NewEtcd(t).Start(t, s.Dir)
		s.Configure(t, datasetConfig, `sekisho: {etcd: {endpoints: ["`+s.Etcd.URL+`"]}}`)
	}
	s.AddUser(t, "ann")
	if options.masterKey != "" {
		writeMasterKey(t, s, options.masterKey)
	}
	return s
}

func writeMasterKey(t *testing.T, s *h.Server, keys string) {
	t.Helper()
	require.NoError(t, os.WriteFile(s.Dir.MasterKey(), []byte(keys), 0o600))
}

func serve(t *testing.T, s *h.Server) {
	t.Helper()
	s.Processes[pki.Gateway] = s.Serve(t, "--listen", s.Address()).Start(t)
	s.AwaitReady(t)
}
