package authtime

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"html"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	o "github.com/sekisho/sekisho/services/authenticator/provider/oauthclient/oauthtest"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

const (
	redirectURI = "https://rp.example/callback"
	month       = 30 * 24 * time.Hour

	configFormat = `
oauthConfig: {identityProviders: [%s]}
sekisho:
  singleSignOnSeconds: 3600
  trustedProxies: [127.0.0.1/32]
  clients:
  - &rp
    name: rp
    redirectURIs: ["https://rp.example/callback"]
    grantTypes: [authorization_code, refresh_token, device_code]
  - {<<: *rp, name: asking, grantMethod: prompt}
`
	htpasswdEntry = "{name: htpasswd, login: true, " +
		"provider: {kind: HTPasswdPasswordIdentityProvider, file: ../authenticator/users.htpasswd}}"

	// These are parts of the two descriptions of login_required.
	timeUnknown = "does not say when"
	timeTooOld  = "did not authenticate the user again"
)

// upstreamEntry returns an item of identityProviders. keys are more keys for its "provider".
func upstreamEntry(kind, keys string) string {
	return fmt.Sprintf("{name: up, login: true, provider: {kind: %sIdentityProvider, %s, %s}}", kind, o.Keys, keys)
}

func openIDKeys(idp *o.Server) string { return fmt.Sprintf("issuer: %q, ca: %q", idp.URL, idp.CAFile) }

// start starts a server that can reach no other site than idp.
func start(t *testing.T, idp *o.Server, entries ...string) *h.Server {
	t.Helper()
	return h.Start(t, h.Setup{Env: idp.Env(t), Config: fmt.Sprintf(configFormat, strings.Join(entries, ", "))})
}

// say sets the provider's auth_time, as JSON. An empty one leaves the claim out.
func say(idp *o.Server, authTime string) {
	const ann = `{"sub":"42","email":"ann@example.test","email_verified":true`
	if authTime == "" {
		idp.Say(ann+"}", ann+"}")
		return
	}
	idp.Say(ann+`,"auth_time":`+authTime+"}", ann+"}")
}

// sayAuthenticated has the provider report an authentication of this age, and returns its time.
func sayAuthenticated(idp *o.Server, ago time.Duration) int64 {
	at := time.Now().Add(-ago).Unix()
	say(idp, fmt.Sprint(at))
	return at
}

// browser is a person whom the provider lets straight through.
type browser struct {
	h.Visitor
	idp *o.Server
}

func newBrowser(t *testing.T, s *h.Server, idp *o.Server) browser {
	t.Helper()
	return browser{Visitor: s.NewVisitor(t), idp: idp}
}

func authorizePath(pairs ...string) string {
	query := h.Values(pairs...)
	if !query.Has("client_id") {
		query.Set("client_id", "rp")
	}
	query.Set("response_type", "code")
	query.Set("redirect_uri", redirectURI)
	query.Set("scope", "openid offline_access")
	return "/oauth/authorize?" + query.Encode()
}

// visit asks for a page that must lead through the provider, and follows it back from there.
func (b browser) visit(t *testing.T, path string) h.Response {
	t.Helper()
	away := b.Follow(t, b.Get(t, path)).Location(t)
	require.NotEqual(t, "rp.example", away.Host, "the provider was not asked: %s", away)
	return b.Follow(t, b.Get(t, b.idp.Approve(t, away.String()).String()))
}

func (b browser) authorize(t *testing.T, pairs ...string) h.Response {
	t.Helper()
	return b.visit(t, authorizePath(pairs...))
}

func (b browser) requestTokens(t *testing.T, client string, pairs ...string) h.Tokens {
	t.Helper()
	form := h.Values(append(pairs, "client_id", client)...)
	return h.IssuedTokens(t, b.Do(t, h.Request{Path: "/oauth/token", Form: form}))
}

// redeem redeems the code in an authorization response.
func (b browser) redeem(t *testing.T, client string, response h.Response) h.Tokens {
	t.Helper()
	code := response.Location(t).Query().Get("code")
	require.NotEmpty(t, code, response.Location(t))
	return b.requestTokens(t, client, "grant_type", "authorization_code", "code", code, "redirect_uri", redirectURI)
}

// claimed returns the auth_time that the client "rp" gets from an authorization response.
func (b browser) claimed(t *testing.T, response h.Response) *int64 {
	t.Helper()
	return authTimeOf(t, b.redeem(t, "rp", response))
}

// authTimeOf returns the claim, or nil if it is left out.
func authTimeOf(t *testing.T, tokens h.Tokens) *int64 {
	t.Helper()
	parts := strings.Split(tokens.ID, ".")
	require.Len(t, parts, 3)
	payload, err := base64.RawURLEncoding.DecodeString(parts[1])
	require.NoError(t, err)
	var claims struct {
		AuthTime *int64 `json:"auth_time"`
	}
	require.NoError(t, json.Unmarshal(payload, &claims))
	return claims.AuthTime
}

func assertLoginRequired(t *testing.T, response h.Response, description string) {
	t.Helper()
	location := response.Location(t)
	require.Equal(t, "rp.example", location.Host, location)
	assert.Equal(t, "login_required", location.Query().Get("error"))
	assert.Contains(t, location.Query().Get("error_description"), description)
	assert.False(t, location.Query().Has("code"))
}

// link returns the target of the page's link whose URL contains part.
func link(t *testing.T, page h.Response, part string) string {
	t.Helper()
	require.Equal(t, http.StatusOK, page.Status, page.Body)
	match := regexp.MustCompile(`href="([^"]*` + regexp.QuoteMeta(part) + `[^"]*)"`).FindStringSubmatch(page.Body)
	require.NotNil(t, match, page.Body)
	return html.UnescapeString(match[1])
}
