package storage

import (
	_ "embed"
	"encoding/base64"
	"net/http"
	"net/url"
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

// dataset is what people hold of a server that has one of every kind of record.
type dataset struct {
	UID, KeySet, Cookies                  string
	Token, Lasting, Proxied, Machine      string
	Revoked, Refresh, RefreshBefore       string
	Code, SpentCode, DeviceCode, UserCode string
}

type grantResponse struct {
	AccessToken  string `json:"access_token"`
	RefreshToken string `json:"refresh_token"`
	IDToken      string `json:"id_token"`
	DeviceCode   string `json:"device_code"`
	UserCode     string `json:"user_code"`
}

func callAsAdmin(t *testing.T, s *h.Server, path, body string) string {
	t.Helper()
	resp := s.Do(t, h.Request{Path: path, Body: body, Client: s.HTTP(t, s.Dir.Role(pki.Admin))})
	require.Contains(t, []int{http.StatusOK, http.StatusCreated}, resp.Status, "%s: %s", path, resp.Body)
	return resp.Body
}

func requestTokenAsWiki(t *testing.T, s *h.Server, grantType string, pairs ...string) h.Response {
	t.Helper()
	if grantType == "authorization_code" {
		pairs = append(pairs, "redirect_uri", "https://wiki.example/")
	}
	return s.Do(t, h.Request{Path: "/oauth/token", User: "wiki", Password: wikiSecret, Form: h.Values(append(pairs, "grant_type", grantType)...)})
}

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

// populate fills a server that runs under datasetConfig.
func populate(t *testing.T, s *h.Server) (w dataset) {
	t.Helper()
	granted := func(r h.Response) grantResponse { return h.Decode[grantResponse](t, r, http.StatusOK) }
	w.Token = s.Token(t, s.AddUser(t, "ann"))
	w.UID, w.Lasting = s.Self(t, w.Token).Metadata.UID, s.Token(t, "ann", "client_id", "lasting")
	w.Revoked = s.Token(t, s.AddUser(t, "gone"))
	callAsAdmin(t, s, "/v1/users/gone:disable", "{}")
	callAsAdmin(t, s, "/v1/groups", `{"metadata":{"name":"team","labels":{"floor":"3"}},"users":["ann"]}`)
	proxied := h.Challenge("", "")
	proxied.Client, proxied.Header = proxyClient(t, s), map[string]string{"X-Id": "山田", "X-Groups": "staff"}
	w.Proxied = s.TokenFor(t, proxied)

	require.Contains(t, callAsAdmin(t, s, "/v1/clients:import", `{"clients":[{"metadata":{"name":"wiki","uid":"`+wikiUID+`"},
		"secrets":["`+base64.StdEncoding.EncodeToString([]byte(wikiSecret))+`"],"redirectUris":["https://wiki.example/"],
		"grantMethod":"GRANT_METHOD_PROMPT","grantTypes":["authorization_code","refresh_token","client_credentials"]}]}`), "STORED")
	w.Machine = granted(requestTokenAsWiki(t, s, "client_credentials")).AccessToken
	browser := s.NewVisitor(t)
	consent := browser.Follow(t, browser.LogIn(t, wikiLogin+"+offline_access", "ann"))
	w.SpentCode = browser.Follow(t, browser.Submit(t, consent, "approve", "true")).Location(t).Query().Get("code")
	w.RefreshBefore = granted(requestTokenAsWiki(t, s, "authorization_code", "code", w.SpentCode)).RefreshToken
	w.Refresh = granted(requestTokenAsWiki(t, s, "refresh_token", "refresh_token", w.RefreshBefore)).RefreshToken
	w.Code = browser.Get(t, wikiLogin).Location(t).Query().Get("code")
	site, err := url.Parse(s.URL + "/oauth/authorize")
	require.NoError(t, err)
	for _, cookie := range browser.Client.Jar.Cookies(site) {
		w.Cookies = strings.TrimPrefix(w.Cookies+"; "+cookie.String(), "; ")
	}
	device := granted(s.Do(t, h.Request{Path: "/oauth/device", Form: h.Values("client_id", "tv")}))
	w.DeviceCode, w.UserCode, w.KeySet = device.DeviceCode, device.UserCode, keySet(t, s)
	return w
}

// checkRecords looks at what every restore brings back.
func (w dataset) checkRecords(t *testing.T, s *h.Server) {
	t.Helper()
	ann := s.Self(t, s.Token(t, "ann"))
	assert.Equal(t, w.UID, ann.Metadata.UID)
	assert.Equal(t, []string{"htpasswd:ann"}, ann.Identities)
	assert.Contains(t, ann.Groups, "team")
	for path, want := range map[string]string{
		"/v1/users/gone": `"disabled":\s*true`, "/v1/groups/team": `(?s)"floor".*"ann"`, "/v1/groups/corp-staff": "山田",
		"/v1/identities/proxy:山田": "山田", "/v1/clients/wiki": wikiUID, "/v1/grants/ann:wiki": "offline_access",
	} {
		assert.Regexp(t, want, callAsAdmin(t, s, path, ""))
	}
	assert.Equal(t, http.StatusOK, requestTokenAsWiki(t, s, "client_credentials").Status, "the client's secret")
	assert.JSONEq(t, w.KeySet, keySet(t, s), "the sealed keys")
	assert.False(t, s.Accepts(t, w.Revoked))
}

// checkTokens wants every token and the session to be good, or none.
func (w dataset) checkTokens(t *testing.T, s *h.Server, good bool) {
	t.Helper()
	for i, token := range []string{w.Token, w.Lasting, w.Proxied, w.Machine} {
		assert.Equal(t, good, s.Accepts(t, token), "token %d", i)
	}
	answer := s.Do(t, h.Request{Path: wikiLogin + "&prompt=none", Header: map[string]string{"Cookie": w.Cookies}}).Location(t).Query()
	assert.Equal(t, good, answer.Has("code"), "the session: %v", answer)
	if !good {
		assert.Equal(t, "login_required", answer.Get("error"))
		assert.Equal(t, "invalid_grant", requestTokenAsWiki(t, s, "refresh_token", "refresh_token", w.Refresh).OAuthError(t, http.StatusBadRequest))
		return
	}
	assert.Contains(t, s.Self(t, w.Proxied).Groups, "corp-staff")
	assert.Contains(t, s.Do(t, h.Request{Path: "/v1/tokens", Token: w.Token}).Body, `"lasting"`, "the index of a user's tokens")
	retried := h.Decode[grantResponse](t, requestTokenAsWiki(t, s, "refresh_token", "refresh_token", w.RefreshBefore), http.StatusOK)
	assert.Equal(t, w.Refresh, retried.RefreshToken, "the sealed successor")
	assert.NotEmpty(t, h.Decode[grantResponse](t, requestTokenAsWiki(t, s, "refresh_token", "refresh_token", w.Refresh), http.StatusOK).IDToken)
}

// prepareEmpty prepares a server with the people of populate, no records, and this master key. It starts only
// etcd, and that only if it is external.
func prepareEmpty(t *testing.T, external bool, masterKey string) *h.Server {
	t.Helper()
	s := h.Prepare(t, h.Setup{Config: datasetConfig})
	if external {
		s.Etcd = h.NewEtcd(t).Start(t, s.Dir)
		s.Configure(t, datasetConfig, `sekisho: {etcd: {endpoints: ["`+s.Etcd.URL+`"]}}`)
	}
	s.AddUser(t, "ann")
	if masterKey != "" {
		s.WriteFile(t, "../token-issuer/master.key", masterKey)
	}
	return s
}

func serve(t *testing.T, s *h.Server) {
	t.Helper()
	s.Processes[pki.Gateway] = s.Serve(t, "--listen", s.Address()).Start(t)
	s.AwaitReady(t)
}
