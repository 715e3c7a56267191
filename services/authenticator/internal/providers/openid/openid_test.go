package openid

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/services/authenticator/provider"
	o "github.com/sekisho/sekisho/services/authenticator/provider/oauthclient/oauthtest"
)

func open(t *testing.T, idp *o.Server, keys string) provider.Provider {
	t.Helper()
	settings := &Settings{}
	p, err := settings.Open(o.Load(t, settings, "challenge: true", o.Keys+", ca: "+idp.CAFile+", "+keys))
	require.NoError(t, err)
	t.Cleanup(p.Close)
	return p
}

func byIssuer(idp *o.Server) string { return "issuer: '" + idp.URL + "', " }

func byURLs(idp *o.Server) string {
	return fmt.Sprintf("urls: {authorize: '%s/authorize', token: '%[1]s/token'}, claims: {id: [sub]}, ", idp.URL)
}

func at(claim string, offset time.Duration) string {
	return fmt.Sprintf(`{"sub":"7",%q:%d}`, claim, time.Now().Add(offset).Unix())
}

func TestBadSettings(t *testing.T) {
	const issuer = o.Keys + ", issuer: 'https://idp.test', "
	for keys, want := range map[string]string{
		"issuer: 'https://idp.test', clientSecret: s": "clientID: is required",
		"issuer: 'https://idp.test', clientID: c":     "clientSecret: is required",
		o.Keys:                                 "issuer: is required, unless urls",
		o.Keys + ", issuer: 'http://idp.test'": "issuer: must start with https://",
		o.Keys + ", issuer: 'https://idp.test?a'":                                     "may not have a query",
		o.Keys + ", discoveryURL: 'https://idp.test'":                                 "issuer: is required with",
		o.Keys + ", urls: {authorize: 'https://idp.test'}":                            "urls.token: is required",
		o.Keys + ", urls: {authorize: 'https://idp.test', token: 'https://idp.test'}": "claims.id: is required",
		issuer + "urls: {userInfo: 'http://idp.test'}":                                "userInfo: must start with https://",
		issuer + "extraIssuers: ['']":                                                 "extraIssuers[0]: is required",
		issuer + "extraScopes: [a b]":                                                 "is not one scope",
		issuer + "extraAuthorizeParameters: {state: x}":                               "cannot be replaced",
		issuer + "extraAuthorizeParameters: {response_mode: form_post}":               `must be "query"`,
		issuer + "clockSkewSeconds: 301":                                              "from 0 to 300",
		issuer + "tokenAuthMethod: none":                                              "is not known",
		issuer + "groupFilter: a":                                                     "claims.groups: is required",
		issuer + "claimSourceHosts: ['https://a.test']":                               "HOST or HOST:PORT",
	} {
		_, err := o.Parse(&Settings{}, "", keys)
		assert.ErrorContains(t, err, want, keys)
	}
}

func TestAuthorizationRequest(t *testing.T) {
	idp := o.OpenID(t)
	p := open(t, idp, byIssuer(idp)+"extraScopes: [email, openid], extraAuthorizeParameters: {prompt: consent, tenant: 'a&b'}")
	flow := o.NewFlow()
	for fresh, prompt := range map[bool]string{false: "consent", true: "consent login"} {
		flow.Fresh = fresh
		target, err := p.Redirect.LoginURL(t.Context(), flow)
		require.NoError(t, err)
		assert.NotContains(t, target, flow.Verifier)
		assert.Equal(t, flow.State, idp.Approve(t, target).Query().Get("state"))
		for name, want := range map[string]string{"scope": "openid email", "tenant": "a&b", "prompt": prompt, "nonce": flow.Nonce} {
			assert.Equal(t, want, idp.Last("/authorize").Form.Get(name))
		}
	}
}

func TestTokensAreChecked(t *testing.T) {
	idp := o.OpenID(t)
	for _, keys := range []string{byIssuer(idp), byURLs(idp)} {
		p := open(t, idp, keys)
		for claims, want := range map[string]string{
			`{}`: "no sub", `{"sub":7}`: "malformed", `{"sub":"7","exp":null}`: "no exp", `{"sub":"7","aud":"other"}`: "audience",
			`{"sub":"7","aud":["sekisho","other"],"azp":"other"}`: "azp",
			at("exp", -time.Hour): "expired 1h", at("nbf", 90*time.Minute): "not valid for another 1h", at("iat", time.Hour): "not valid for another",
		} {
			idp.Say(claims, `{"sub":"7"}`)
			_, err := idp.LogIn(t, p)
			require.ErrorContains(t, err, want)
			_, err = p.Password.CheckPassword(t.Context(), o.Username, []byte(o.Password))
			require.ErrorContains(t, err, want)
		}
		for _, nonce := range []string{`"another"`, "null"} {
			idp.Say(`{"sub":"7","nonce":`+nonce+`}`, `{"sub":"7"}`)
			_, err := idp.LogIn(t, p)
			require.ErrorContains(t, err, "nonce")
		}
	}
}

func TestClockSkew(t *testing.T) {
	idp := o.OpenID(t)
	for _, c := range []struct {
		keys, claim string
		offset      time.Duration
		admitted    bool
	}{
		{"", "nbf", 20 * time.Second, true}, {"", "nbf", time.Hour, false}, {"", "nbf", 4 * time.Minute, false},
		{"clockSkewSeconds: 300", "nbf", 4 * time.Minute, true}, {"clockSkewSeconds: 300", "exp", -time.Minute, true}, {"clockSkewSeconds: 0", "exp", -2 * time.Second, false},
	} {
		idp.Say(at(c.claim, c.offset), `{"sub":"7"}`)
		_, err := idp.LogIn(t, open(t, idp, byIssuer(idp)+c.keys))
		assert.Equal(t, c.admitted, err == nil, "%+v: %v", c, err)
	}
}

func TestSignaturesAndRotation(t *testing.T) {
	idp := o.OpenID(t)
	p := open(t, idp, byIssuer(idp))
	claims := fmt.Sprintf(`{"sub":"7","iss":%q,"aud":"sekisho","exp":99999999999}`, idp.URL)
	withdrawn := idp.Sign(claims)
	for range 2 {
		_, err := idp.LogIn(t, p)
		require.NoError(t, err)
		idp.Rotate(t)
	}
	encode := func(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
	for token, want := range map[string]string{
		o.OpenID(t).Sign(claims): "no signature", encode(`{"alg":"none"}`) + "." + encode(claims) + ".": "no signature",
		encode(`{"alg":"HS256"}`) + "." + encode(claims) + ".AAAA": "no signature", "": "no id_token", "a.b.c.d.e": "not a signed JWT",
		idp.Sign(claims, `{"iss":"https://other.test"}`): `from the issuer "https://other.test"`,
	} {
		idp.On("/token", o.Tokens(token))
		_, err := p.Password.CheckPassword(t.Context(), "a", []byte("b"))
		require.ErrorContains(t, err, want)
	}
	idp.On("/token", o.Tokens(withdrawn))
	p.Redirect.(*party).discovered.Load().expires = time.Time{}
	_, err := p.Password.CheckPassword(t.Context(), "a", []byte("b"))
	require.ErrorContains(t, err, "no signature")
}

func document(idp *o.Server, issuer, token string) http.HandlerFunc {
	return o.Reply(http.StatusOK, fmt.Sprintf(`{"issuer":%q,"authorization_endpoint":"%s/authorize","jwks_uri":"%[2]s/keys","token_endpoint":%q}`, issuer, idp.URL, token))
}

func TestAzureIssuerMismatch(t *testing.T) {
	idp := o.OpenID(t)
	common := idp.URL + "/common/v2.0"
	idp.On("/common/v2.0"+o.WellKnown, document(idp, idp.URL+"/{tenantid}/v2.0", idp.URL+"/token"))
	require.ErrorContains(t, open(t, idp, "issuer: '"+common+"'").Probe(t.Context()), "{tenantid}")
	for _, discovery := range []string{common, common + o.WellKnown} {
		p := open(t, idp, fmt.Sprintf("discoveryURL: %q, issuer: '%s/t1/v2.0', extraIssuers: ['%[2]s/t2/v2.0']", discovery, idp.URL))
		for tenant, admitted := range map[string]bool{"t1": true, "t2": true, "t3": false, "{tenantid}": false} {
			idp.Say(fmt.Sprintf(`{"sub":"7","iss":"%s/%s/v2.0"}`, idp.URL, tenant), "")
			_, err := idp.LogIn(t, p)
			assert.Equal(t, admitted, err == nil, "%s: %v", tenant, err)
		}
	}
}

func TestDiscoveryFailsClosedAndRecovers(t *testing.T) {
	idp := o.OpenID(t)
	p := open(t, idp, byIssuer(idp))
	assert.Nil(t, idp.Last(o.WellKnown), "Open uses no network")
	idp.On(o.WellKnown, o.Reply(http.StatusServiceUnavailable, ""))
	require.ErrorContains(t, p.Probe(t.Context()), "503")
	idp.On(o.WellKnown, document(idp, idp.URL, "http://idp.test/token"))
	require.ErrorContains(t, p.Probe(t.Context()), "token_endpoint is missing, or is not an https URL")
	idp.On(o.WellKnown, nil)
	_, err := idp.LogIn(t, p)
	require.NoError(t, err)

	untrusting := &Settings{}
	p, err = untrusting.Open(o.Load(t, untrusting, "", byIssuer(idp)+o.Keys))
	require.NoError(t, err)
	require.ErrorContains(t, p.Probe(t.Context()), "certificate")
	assert.Nil(t, p.Password, "without challenge, no password goes to the provider")
}

func TestWhereTheSecretGoes(t *testing.T) {
	idp := o.OpenID(t)
	inBody := func(keys string) bool {
		_, err := idp.LogIn(t, open(t, idp, keys))
		require.NoError(t, err)
		assert.Equal(t, "application/json", idp.Last("/token").Header.Get("Accept"))
		return idp.Last("/token").PostForm.Has("client_secret")
	}
	assert.True(t, inBody(byURLs(idp)))
	assert.True(t, inBody(byIssuer(idp)))
	assert.False(t, inBody(byURLs(idp)+"tokenAuthMethod: client_secret_basic"))
	idp.On(o.WellKnown, document(idp, idp.URL, idp.URL+"/token"))
	assert.False(t, inBody(byIssuer(idp)))
	assert.True(t, inBody(byIssuer(idp)+"tokenAuthMethod: client_secret_post"))
}

func TestTokenErrorsHoldNoSecret(t *testing.T) {
	idp := o.OpenID(t)
	p := open(t, idp, byURLs(idp))
	_, err := p.Password.CheckPassword(t.Context(), o.Username, []byte("hunter2"))
	require.ErrorIs(t, err, provider.ErrRejected)
	assert.NotContains(t, err.Error(), "hunter2")
	for _, c := range []struct {
		status     int
		body, want string
	}{
		{401, `{"error":"invalid_client","error_description":"hunter2"}`, "check clientID"}, {400, `{"error":"hunter2"}`, "400"},
		{502, "hunter2", "502"}, {500, `{"error":"invalid_grant"}`, "500"}, {200, "hunter2", "no readable"},
		{200, `{"access_token":"hunter2"}`, "token_type"}, {401, `{"error":"access_denied"}`, "denied access"},
	} {
		idp.On("/token", o.Reply(c.status, c.body))
		_, err := p.Password.CheckPassword(t.Context(), o.Username, []byte("hunter2"))
		require.ErrorContains(t, err, c.want)
		require.NotErrorIs(t, err, provider.ErrRejected)
		assert.NotContains(t, err.Error(), "hunter2")
	}
	idp.On("/token", http.RedirectHandler("/elsewhere", http.StatusTemporaryRedirect).ServeHTTP)
	_, err = idp.LogIn(t, p)
	require.ErrorContains(t, err, "307")
	assert.Nil(t, idp.Last("/elsewhere"))
}
