package keystone

import (
	"io"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/services/authenticator/provider/upstream/upstreamtest"
)

const (
	password = "hunter2"
	annToken = `{"token":{"user":{"id":"u1","name":"ann","domain":{"id":"d1","name":"acme"}}}}`
)

// providerWithResponse returns a provider whose server always sends this response, with these headers set.
func providerWithResponse(t *testing.T, status int, body string, headers ...string) provider.Provider {
	t.Helper()
	server := upstreamtest.Serve(t, func(w http.ResponseWriter, _ *http.Request) {
		for _, name := range headers {
			w.Header().Set(name, "x")
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	})
	return upstreamtest.Open(t, &Settings{}, server.CA+", domainName: acme, url: "+server.URL)
}

func TestLogin(t *testing.T) {
	byName := provider.Identity{ID: "ann", PreferredUsername: "ann", AccountID: "u1"}
	byID := provider.Identity{ID: "u1", PreferredUsername: "ann"}
	tests := []struct {
		keys       string
		wantDomain string
		want       provider.Identity
	}{
		{keys: "domainName: acme", wantDomain: `{"name":"acme"}`, want: byName},
		{keys: "domainName: default", wantDomain: `{"name":"Default"}`, want: byName},
		{keys: "domainID: default", wantDomain: `{"id":"default"}`, want: byName},
		{keys: "domainName: acme, useKeystoneIdentity: true", wantDomain: `{"name":"acme"}`, want: byID},
	}
	for _, test := range tests {
		t.Run(test.keys, func(t *testing.T) {
			wantUser := `{"name":"ANN","password":"hunter2\"ä","domain":` + test.wantDomain + `}`
			server := upstreamtest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
				body, _ := io.ReadAll(r.Body)
				assert.JSONEq(t, `{"auth":{"identity":{"methods":["password"],"password":{"user":`+wantUser+`}}}}`, string(body))
				assert.Equal(t, http.MethodPost, r.Method)
				assert.Equal(t, "application/json", r.Header.Get("Content-Type"))
				assert.Len(t, r.TLS.PeerCertificates, 1)
				w.WriteHeader(http.StatusCreated)
				_, _ = io.WriteString(w, annToken)
			})
			p := upstreamtest.Open(t, &Settings{}, test.keys+", "+server.CA+", "+server.Client+", url: "+server.URL)

			ctx, steps := upstreamtest.Watch(t)
			identity, err := p.Password.CheckPassword(ctx, "ANN", []byte(password+`"ä`))
			require.NoError(t, err)
			assert.Equal(t, test.want, identity)
			assert.Regexp(t, `^connect: .*\nTLS: .*\nrequest: .*201\nuser: "ann", ID "u1", in the domain "acme"\n$`, steps())
		})
	}
}

func TestAVersionInTheURLIsNotRepeated(t *testing.T) {
	server := upstreamtest.Serve(t, http.NotFound)
	wantPrefixByPath := map[string]string{
		"":                "",
		"/":               "",
		"/v3":             "",
		"/v3/":            "",
		"/v2.0":           "",
		"/v3/auth/tokens": "",
		"/identity":       "/identity",
		"/identity/v3":    "/identity",
		"/v3/identity/":   "/v3/identity",
		"/cloudv3":        "/cloudv3",
	}
	for path, wantPrefix := range wantPrefixByPath {
		p := upstreamtest.Open(t, &Settings{}, server.CA+", domainName: acme, url: "+server.URL+path)
		_, err := p.Password.CheckPassword(t.Context(), "ann", []byte(password))
		require.ErrorContains(t, err, server.URL+wantPrefix+"/v3/auth/tokens answered 404", path)
	}
}

func TestA401IsARejection(t *testing.T) {
	p := providerWithResponse(t, 401, annToken)
	_, err := p.Password.CheckPassword(t.Context(), "ann", []byte(password))
	require.ErrorIs(t, err, provider.ErrRejected)
	require.ErrorContains(t, err, `case of the domain "acme"`)
}

func TestAnAccountThatNeedsASecondFactorIsRefused(t *testing.T) {
	p := providerWithResponse(t, 401, "{}", "Openstack-Auth-Receipt")
	_, err := p.Password.CheckPassword(t.Context(), "ann", []byte(password))
	var refusal *provider.Refusal
	require.ErrorAs(t, err, &refusal)
	assert.Contains(t, refusal.Reason, "second factor")
}

func TestCredentialsThatCannotBeSentAreRejected(t *testing.T) {
	p := providerWithResponse(t, 201, annToken)
	tests := []struct{ username, password string }{
		{username: "ann\xff", password: password},
		{username: "ann\x00", password: password},
		{username: "ann", password: "p\xff"},
		{username: "bob", password: "p\x00"},
	}
	for _, test := range tests {
		_, err := p.Password.CheckPassword(t.Context(), test.username, []byte(test.password))
		require.ErrorIs(t, err, provider.ErrRejected)
	}
}

func TestFailuresAreNotWrongPasswords(t *testing.T) {
	tests := []struct {
		status  int
		body    string
		wantErr string
	}{
		{status: 200, body: annToken, wantErr: "answered 200"},
		{status: 307, body: annToken, wantErr: "redirects are not followed"},
		{status: 400, body: password, wantErr: "answered 400"},
		{status: 503, body: "", wantErr: "answered 503"},
		{status: 201, body: "<html>", wantErr: "reading the JSON"},
		{status: 201, body: `{"token":{"user":{"name":"ann"}}}`, wantErr: "lacks token.user.id"},
		{status: 201, body: `{"token":{"user":{"id":"u1"}}}`, wantErr: "token.user.name"},
	}
	for _, test := range tests {
		p := providerWithResponse(t, test.status, test.body, "Location")
		_, err := p.Password.CheckPassword(t.Context(), "ann", []byte(password))
		require.ErrorContains(t, err, test.wantErr)
		require.NotErrorIs(t, err, provider.ErrRejected)
		assert.NotContains(t, err.Error(), password)
	}
}

func TestProbe(t *testing.T) {
	require.NoError(t, providerWithResponse(t, 200, `{"version":{"id":"v3.14"}}`).Probe(t.Context()))
	require.ErrorContains(t, providerWithResponse(t, 200, `{}`).Probe(t.Context()), "is not Keystone's v3 API")
	require.ErrorContains(t, providerWithResponse(t, 404, "").Probe(t.Context()), "/v3 answered 404")
}

func TestBadSettings(t *testing.T) {
	wantErrByKeys := map[string]string{
		"domainName: a":                                      "url: is required",
		"url: https://k.example":                             "domainName: is required",
		"url: 'https://k.example?a', domainName: a":          `url: may not have a "?"`,
		"url: https://k.example, domainName: a, domainID: b": "domainID: cannot be given",
		"url: https://k.example, domainName: a, certFile: c": "keyFile: is required",
	}
	for keys, wantErr := range wantErrByKeys {
		_, err := upstreamtest.Parse(&Settings{}, keys)
		require.ErrorContains(t, err, wantErr, keys)
	}
}

func TestTheExampleInOpenShiftsManualLoadsWithWarnings(t *testing.T) {
	const keys = "domainName: default, url: 'http://keystone.example.com:5000', " +
		"ca: ca.pem, certFile: keystone.pem, keyFile: keystonekey.pem"
	cfg, err := upstreamtest.Parse(&Settings{}, keys)
	require.NoError(t, err)
	assert.Contains(t, cfg.Warnings.Error(), "url: is not https")
	assert.Contains(t, cfg.Warnings.Error(), `first domain, "Default"`)
}
