//go:build peers

package release1

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/datadir"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// fixture is what the users and clients of a server hold once it has stored one of every kind of record.
// One version makes it with populate, and another version is then checked against it.
type fixture struct {
	// logins has a login for each mapping method, by the name of its provider.
	logins map[string]login

	proxyCertificate   datadir.Bundle
	serviceCertificate datadir.Bundle

	// validTokens and endedTokens are access tokens, by a description of each.
	validTokens map[string]string
	endedTokens map[string]string

	// rotatedRefreshToken has been exchanged for refreshToken, and is still in its grace period.
	rotatedRefreshToken string
	refreshToken        string
	idToken             string
	keySet              string

	spentCode      string
	unredeemedCode string
	pendingDevice  deviceAuthorization

	// cookies are those of ann's browser, which has a session and is logged in to the account page.
	cookies http.CookieJar
}

// login is a password login, and the user that it was mapped to.
type login struct {
	name string
	user h.User
}

// These are the descriptions of the tokens that a check needs by name.
const (
	challengeToken = "a token from the challenge flow"
	codeToken      = "a token from an authorization code"
	personalToken  = "a personal token"
	proxyToken     = "a token from a proxy's headers"
	revokedToken   = "a revoked token"
)

// populate stores one of every kind of record in a server of version v.
func populate(t *testing.T, s *server, v version) *fixture {
	t.Helper()
	f := &fixture{
		logins:             map[string]login{},
		proxyCertificate:   s.issueCertificate(t, v, "proxy"),
		serviceCertificate: s.issueCertificate(t, v, "service"),
		validTokens:        map[string]string{},
		endedTokens:        map[string]string{},
	}
	f.addUsers(t, s)
	f.addClients(t, s)
	f.addBrowserLogins(t, s)
	f.addEndedTokens(t, s)
	device := s.Do(t, h.Request{Path: "/oauth/device", Form: h.Values("client_id", "tv")})
	f.pendingDevice = h.Decode[deviceAuthorization](t, device, http.StatusOK)
	f.keySet = keySet(t, s)
	return f
}

func (f *fixture) addUsers(t *testing.T, s *server) {
	t.Helper()
	s.asAdmin(t, h.Request{Path: "/v1/users", Body: `{"metadata": {"name": "robert"}, "fullName": "Robert 山田"}`})
	s.asAdmin(t, h.Request{Path: "/v1/identities", Body: `{"providerName": "by-lookup", "providerUserName": "bob"}`})
	s.asAdmin(t, h.Request{
		Path: "/v1/mappings",
		Body: `{"identity": {"name": "by-lookup:bob"}, "user": {"name": "robert"}}`,
	})
	s.asAdmin(t, h.Request{
		Path: "/v1/groups",
		Body: `{"metadata": {"name": "team", "labels": {"floor": "3"}}, "users": ["ann", "robert"]}`,
	})

	logins := []struct{ provider, name, wantUser string }{
		{provider: "htpasswd", name: "ann", wantUser: "ann"},
		{provider: "by-add", name: "ann", wantUser: "ann"},
		{provider: "by-generate", name: "ann", wantUser: "ann2"},
		{provider: "by-lookup", name: "bob", wantUser: "robert"},
	}
	for _, l := range logins {
		f.validTokens["a token from "+l.provider] = s.Token(t, l.name, "idp", l.provider)
	}
	// The users are read after all the logins, because the second login changes the first one's user.
	for _, l := range logins {
		user := s.Self(t, f.validTokens["a token from "+l.provider])
		require.Equal(t, l.wantUser, user.Metadata.Name)
		f.logins[l.provider] = login{name: l.name, user: user}
	}
	f.validTokens[challengeToken] = s.Token(t, "ann")
	f.validTokens[proxyToken] = s.logInByProxy(t, f.proxyCertificate)
}

func (f *fixture) addClients(t *testing.T, s *server) {
	t.Helper()
	s.asAdmin(t, h.Request{Path: "/v1/clients", Body: fmt.Sprintf(`{
		"metadata": {"name": "wiki"},
		"displayName": "Team wiki",
		"secrets": [%q],
		"redirectUris": [%q],
		"grantMethod": "GRANT_METHOD_PROMPT",
		"grantTypes": ["authorization_code", "refresh_token", "client_credentials"]
	}`, base64.StdEncoding.EncodeToString([]byte(wikiSecret)), wikiRedirectURI)})

	fromAPI := granted(t, s.clientCredentials(t, "wiki", wikiSecret))
	f.validTokens["a machine token of a client from the API"] = fromAPI.AccessToken
	fromConfig := granted(t, s.clientCredentials(t, "nightly", "nightly-secret"))
	f.validTokens["a machine token of a client from the config"] = fromConfig.AccessToken
}

var shownToken = regexp.MustCompile(`<code>(sha256~[\w-]{43})</code>`)

func (f *fixture) addBrowserLogins(t *testing.T, s *server) {
	t.Helper()
	browser := s.NewVisitor(t)
	f.cookies = browser.Client.Jar

	first := granted(t, s.redeemCode(t, approveWiki(t, browser, "ann")))
	f.idToken = first.IDToken
	f.rotatedRefreshToken = first.RefreshToken
	refreshed := granted(t, s.refresh(t, first.RefreshToken))
	f.refreshToken = refreshed.RefreshToken
	f.validTokens["a token from a refresh"] = refreshed.AccessToken

	f.spentCode = authorizeSilently(t, browser).Get("code")
	f.validTokens[codeToken] = granted(t, s.redeemCode(t, f.spentCode)).AccessToken
	f.unredeemedCode = authorizeSilently(t, browser).Get("code")

	_, accountForm := browser.Follow(t, browser.Get(t, "/account")).Form(t)
	order := h.Values("csrf", accountForm.Get("csrf"), "name", "script", "lifetime", "1h", "scope", "user:info")
	page := browser.Follow(t, browser.Post(t, "/account", order))
	match := shownToken.FindStringSubmatch(page.Body)
	require.NotNil(t, match, "the account page shows no personal token: %s", page.Body)
	f.validTokens[personalToken] = match[1]
}

func (f *fixture) addEndedTokens(t *testing.T, s *server) {
	t.Helper()
	f.endedTokens[revokedToken] = s.Token(t, "ann")
	s.asAdmin(t, h.Request{Method: http.MethodDelete, Path: "/v1/tokens/" + tokenName(f.endedTokens[revokedToken])})

	f.endedTokens["a disabled user's token"] = s.Token(t, "carol")
	s.asAdmin(t, h.Request{Path: "/v1/users/carol:disable", Body: "{}"})

	f.endedTokens["a token from before all of its user's were revoked"] = s.Token(t, "dave")
	s.asAdmin(t, h.Request{Path: "/v1/users/dave:revokeTokens", Body: "{}"})
	f.validTokens["a token from after all of its user's were revoked"] = s.Token(t, "dave")
}

// tokenName returns the name under which the API lists an access token.
func tokenName(token string) string {
	const prefix = "sha256~"
	digest := sha256.Sum256([]byte(strings.TrimPrefix(token, prefix)))
	return prefix + base64.RawURLEncoding.EncodeToString(digest[:])
}

func keySet(t *testing.T, s *server) string {
	t.Helper()
	resp := s.Do(t, h.Request{Path: "/oauth/keys"})
	require.Equal(t, http.StatusOK, resp.Status, resp.Body)
	return resp.Body
}

// browser returns ann's browser, pointed at s.
func (f *fixture) browser(t *testing.T, s *server) h.Visitor {
	t.Helper()
	browser := s.NewVisitor(t)
	browser.Client.Jar = f.cookies
	return browser
}

// checkEverything checks that all that the fixture holds still works, or is still refused. It uses up the codes and
// the refresh token, so it can run only once.
func (f *fixture) checkEverything(t *testing.T, s *server) {
	t.Helper()
	f.checkAccessTokens(t, s)
	f.checkLogins(t, s)
	f.checkClientSecrets(t, s)
	f.checkSigningKeys(t, s)
	f.checkSession(t, s)
	f.checkRefreshTokens(t, s)
	f.checkCodes(t, s)
}

func (f *fixture) checkAccessTokens(t *testing.T, s *server) {
	t.Helper()
	for description, token := range f.validTokens {
		assert.True(t, s.Accepts(t, token), "%s is refused", description)
	}
	for description, token := range f.endedTokens {
		assert.False(t, s.Accepts(t, token), "%s is accepted", description)
	}

	ann := s.reviewToken(t, f.serviceCertificate, f.validTokens[challengeToken])
	assert.True(t, ann.Authenticated)
	assert.Equal(t, "ann", ann.User.Username)
	assert.Equal(t, f.logins["htpasswd"].user.Metadata.UID, ann.User.UID)
	assert.Contains(t, ann.User.Groups, "team")
	erin := s.reviewToken(t, f.serviceCertificate, f.validTokens[proxyToken])
	assert.Contains(t, erin.User.Groups, "proxy:staff")
	assert.False(t, s.reviewToken(t, f.serviceCertificate, f.endedTokens[revokedToken]).Authenticated)

	ownTokens := s.Do(t, h.Request{Path: "/v1/tokens", Token: f.validTokens[challengeToken]})
	assert.Contains(t, ownTokens.Body, tokenName(f.validTokens[personalToken]), "the index of a user's tokens")
}

// checkLogins checks that each identity logs in as the same user as before, and that a disabled user cannot.
func (f *fixture) checkLogins(t *testing.T, s *server) {
	t.Helper()
	for provider, before := range f.logins {
		assert.Equal(t, before.user, s.Self(t, s.Token(t, before.name, "idp", provider)), "a login through %s", provider)
	}
	assert.Equal(t, "erin", s.Self(t, s.logInByProxy(t, f.proxyCertificate)).Metadata.Name)

	refused := s.Do(t, h.Challenge("carol", h.Password("carol")))
	assert.Equal(t, http.StatusUnauthorized, refused.Status)
	assert.Contains(t, refused.Body, "disabled")
}

func (f *fixture) checkClientSecrets(t *testing.T, s *server) {
	t.Helper()
	for client, secret := range map[string]string{"wiki": wikiSecret, "nightly": "nightly-secret"} {
		assert.True(t, s.Accepts(t, granted(t, s.clientCredentials(t, client, secret)).AccessToken), client)
		refused := s.clientCredentials(t, client, "wrong")
		assert.Equal(t, "invalid_client", refused.OAuthError(t, http.StatusUnauthorized), client)
	}
}

func (f *fixture) checkSigningKeys(t *testing.T, s *server) {
	t.Helper()
	assert.JSONEq(t, f.keySet, keySet(t, s))
	f.checkIDToken(t, s, f.idToken)
}

// checkIDToken verifies one of ann's ID tokens against the keys that s publishes.
func (f *fixture) checkIDToken(t *testing.T, s *server, idToken string) {
	t.Helper()
	client := s.HTTP(t)
	defer client.CloseIdleConnections()
	keys := oidc.NewRemoteKeySet(oidc.ClientContext(t.Context(), client), s.URL+"/oauth/keys")
	verified, err := oidc.NewVerifier(s.publicURL, keys, &oidc.Config{ClientID: "wiki"}).Verify(t.Context(), idToken)
	require.NoError(t, err)
	var claims map[string]any
	require.NoError(t, verified.Claims(&claims))
	assert.Contains(t, claims, "auth_time", "a password's time is known, whichever version checked it")
	assert.Equal(t, f.logins["htpasswd"].user.Metadata.UID, verified.Subject)
}

// checkSession checks the browser's cookies. A code with no page shown also proves that ann's grant is remembered.
func (f *fixture) checkSession(t *testing.T, s *server) {
	t.Helper()
	browser := f.browser(t, s)
	redirect := authorizeSilently(t, browser)
	require.True(t, redirect.Has("code"), "the session or the grant is lost: %v", redirect)
	f.checkIDToken(t, s, granted(t, s.redeemCode(t, redirect.Get("code"))).IDToken)

	account := browser.Get(t, "/account")
	assert.Equal(t, http.StatusOK, account.Status, "the account page asks for a new login")
	assert.Contains(t, account.Body, "htpasswd:ann")
}

func (f *fixture) checkRefreshTokens(t *testing.T, s *server) {
	t.Helper()
	retried := granted(t, s.refresh(t, f.rotatedRefreshToken))
	assert.Equal(t, f.refreshToken, retried.RefreshToken, "a retry in the grace period gets the same successor")

	refreshed := granted(t, s.refresh(t, f.refreshToken))
	assert.True(t, s.Accepts(t, refreshed.AccessToken))
	f.checkIDToken(t, s, refreshed.IDToken)
}

// checkCodes checks the authorization codes and the device code, which a backup leaves out.
func (f *fixture) checkCodes(t *testing.T, s *server) {
	t.Helper()
	assert.True(t, s.Accepts(t, granted(t, s.redeemCode(t, f.unredeemedCode)).AccessToken))

	browser := f.browser(t, s)
	page := browser.Get(t, "/device")
	browser.Submit(t, page, "user_code", f.pendingDevice.UserCode, "approve", "true")
	assert.True(t, s.Accepts(t, granted(t, s.pollDevice(t, f.pendingDevice.DeviceCode)).AccessToken))

	assert.Equal(t, "invalid_grant", s.redeemCode(t, f.spentCode).OAuthError(t, http.StatusBadRequest))
	assert.False(t, s.Accepts(t, f.validTokens[codeToken]), "replaying a code revokes its token")
}
