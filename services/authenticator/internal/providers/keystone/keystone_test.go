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

func answering(t *testing.T, status int, body string, headers ...string) provider.Provider {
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
	for keys, want := range map[string]struct {
		domain   string
		identity provider.Identity
	}{
		"domainName: acme":                            {`{"name":"acme"}`, byName},
		"domainName: default":                         {`{"name":"Default"}`, byName},
		"domainID: default":                           {`{"id":"default"}`, byName},
		"domainName: acme, useKeystoneIdentity: true": {`{"name":"acme"}`, provider.Identity{ID: "u1", PreferredUsername: "ann"}},
	} {
		t.Run(keys, func(t *testing.T) {
			server := upstreamtest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
				body, _ := io.ReadAll(r.Body)
				assert.JSONEq(t, `{"auth":{"identity":{"methods":["password"],"password":{"user":
					{"name":"ANN","password":"hunter2\"ä","domain":`+want.domain+`}}}}}`, string(body))
				assert.Equal(t, "POST application/json", r.Method+" "+r.Header.Get("Content-Type"))
				assert.Len(t, r.TLS.PeerCertificates, 1)
				w.WriteHeader(http.StatusCreated)
				_, _ = io.WriteString(w, annToken)
			})
			ctx, steps := upstreamtest.Watch(t)
			p := upstreamtest.Open(t, &Settings{}, keys+", "+server.CA+", "+server.Client+", url: "+server.URL)
			identity, err := p.Password.CheckPassword(ctx, "ANN", []byte(password+`"ä`))
			require.NoError(t, err)
			assert.Equal(t, want.identity, identity)
			assert.Regexp(t, `^connect: .*\nTLS: .*\nrequest: .*201\nuser: "ann", ID "u1", in the domain "acme"\n$`, steps())
		})
	}
}

func TestVersionIsNotDoubled(t *testing.T) {
	server := upstreamtest.Serve(t, http.NotFound)
	for path, prefix := range map[string]string{
		"": "", "/": "", "/v3": "", "/v3/": "", "/v2.0": "", "/v3/auth/tokens": "",
		"/identity": "/identity", "/identity/v3": "/identity", "/v3/identity/": "/v3/identity", "/cloudv3": "/cloudv3",
	} {
		p := upstreamtest.Open(t, &Settings{}, server.CA+", domainName: acme, url: "+server.URL+path)
		_, err := p.Password.CheckPassword(t.Context(), "ann", []byte(password))
		require.ErrorContains(t, err, server.URL+prefix+"/v3/auth/tokens answered 404", path)
	}
}

func TestRejections(t *testing.T) {
	_, err := answering(t, 401, annToken).Password.CheckPassword(t.Context(), "ann", []byte(password))
	require.ErrorIs(t, err, provider.ErrRejected)
	require.ErrorContains(t, err, `case of the domain "acme"`)

	_, err = answering(t, 401, "{}", "Openstack-Auth-Receipt").Password.CheckPassword(t.Context(), "ann", []byte(password))
	var refusal *provider.Refusal
	require.ErrorAs(t, err, &refusal)
	assert.Contains(t, refusal.Reason, "second factor")

	for name, secret := range map[string]string{"ann\xff": password, "ann\x00": password, "ann": "p\xff", "bob": "p\x00"} {
		_, err := answering(t, 201, annToken).Password.CheckPassword(t.Context(), name, []byte(secret))
		require.ErrorIs(t, err, provider.ErrRejected)
	}
}

func TestFailuresAreNotWrongPasswords(t *testing.T) {
	for _, c := range []struct {
		status        int
		body, problem string
	}{
		{200, annToken, "answered 200"},
		{307, annToken, "redirects are not followed"},
		{400, password, "answered 400"},
		{503, "", "answered 503"},
		{201, "<html>", "reading the JSON"},
		{201, `{"token":{"user":{"name":"ann"}}}`, "lacks token.user.id"},
		{201, `{"token":{"user":{"id":"u1"}}}`, "token.user.name"},
	} {
		_, err := answering(t, c.status, c.body, "Location").Password.CheckPassword(t.Context(), "ann", []byte(password))
		require.ErrorContains(t, err, c.problem)
		require.NotErrorIs(t, err, provider.ErrRejected)
		assert.NotContains(t, err.Error(), password)
	}
}

func TestProbe(t *testing.T) {
	require.NoError(t, answering(t, 200, `{"version":{"id":"v3.14"}}`).Probe(t.Context()))
	require.ErrorContains(t, answering(t, 200, `{}`).Probe(t.Context()), "is not Keystone's v3 API")
	require.ErrorContains(t, answering(t, 404, "").Probe(t.Context()), "/v3 answered 404")
}

func TestConfig(t *testing.T) {
	for keys, problem := range map[string]string{
		"domainName: a":                                      "url: is required",
		"url: https://k.example":                             "domainName: is required",
		"url: 'https://k.example?a', domainName: a":          `url: may not have a "?"`,
		"url: https://k.example, domainName: a, domainID: b": "domainID: cannot be given",
		"url: https://k.example, domainName: a, certFile: c": "keyFile: is required",
	} {
		_, err := upstreamtest.Parse(&Settings{}, keys)
		require.ErrorContains(t, err, problem, keys)
	}

	cfg, err := upstreamtest.Parse(&Settings{},
		"domainName: default, url: 'http://keystone.example.com:5000', ca: ca.pem, certFile: keystone.pem, keyFile: keystonekey.pem")
	require.NoError(t, err, "the example in OpenShift's manual")
	assert.Contains(t, cfg.Warnings.Error(), "url: is not https")
	assert.Contains(t, cfg.Warnings.Error(), `first domain, "Default"`)
}
