package basicauth

import (
	"io"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/services/authenticator/provider/upstream/upstreamtest"
)

const password = "hunter2"

func answering(t *testing.T, status int, body string) provider.Provider {
	t.Helper()
	server := upstreamtest.Serve(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	})
	return upstreamtest.Open(t, &Settings{}, server.CA+", url: "+server.URL)
}

func TestRequest(t *testing.T) {
	server := upstreamtest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		name, secret, _ := r.BasicAuth()
		assert.Equal(t, []string{"GET", "/idp?realm=a", "application/json", "änn", "p:\xff w"},
			[]string{r.Method, r.RequestURI, r.Header.Get("Accept"), name, secret})
		assert.Len(t, r.TLS.PeerCertificates, 1)
		_, _ = io.WriteString(w, `{"sub":"7","name":"Ann Lee","email":"a@example.test","preferred_username":"ann","error":"","more":[1]}`)
	})
	p := upstreamtest.Open(t, &Settings{}, server.CA+", "+server.Client+", url: '"+server.URL+"/idp?realm=a'")
	ctx, steps := upstreamtest.Watch(t)
	identity, err := p.Password.CheckPassword(ctx, "änn", []byte("p:\xff w"))
	require.NoError(t, err)
	assert.Equal(t, provider.Identity{ID: "7", FullName: "Ann Lee", Email: "a@example.test", PreferredUsername: "ann"}, identity)
	assert.Regexp(t, `^connect: .*\nTLS: .*\nrequest: .*200\nreply: sub "7"\n$`, steps())
}

func TestOnlySubIsNeeded(t *testing.T) {
	identity, err := answering(t, 200, `{"sub":"7","name":null,"error":null}`).Password.CheckPassword(t.Context(), "ann", []byte(password))
	require.NoError(t, err)
	assert.Equal(t, provider.Identity{ID: "7"}, identity)
}

func TestRejections(t *testing.T) {
	for name, status := range map[string]int{"ann": 401, "ann:x": 200} {
		_, err := answering(t, status, `{"sub":"7"}`).Password.CheckPassword(t.Context(), name, []byte(password))
		require.ErrorIs(t, err, provider.ErrRejected, name)
	}
}

func TestFailuresAreNotWrongPasswords(t *testing.T) {
	for _, c := range []struct {
		status        int
		body, problem string
	}{
		{201, `{"sub":"7"}`, "answered 201"},
		{302, `{"sub":"7"}`, "redirects are not followed"},
		{403, `{"sub":"7"}`, "answered 403"},
		{500, password, "answered 500"},
		{200, `<html>`, "reading the JSON"},
		{200, `{"sub":7}`, "sub of type string"},
		{200, `{"sub":"7","error":{"code":1}}`, "error of type string"},
		{200, `{"sub":"7","error":"database\ndown"}`, `"database\ndown"`},
		{200, `{"error":"no ann with hunter2"}`, "repeats the password"},
		{200, `{"error":"bad header YW5uOmh1bnRlcjI="}`, "repeats the password"},
		{200, `null`, `no "sub"`},
		{200, `{"sub":" ","preferred_username":"ann"}`, `no "sub"`},
		{200, "{\"sub\":\"j\xf6rg\"}", "not UTF-8"},
	} {
		identity, err := answering(t, c.status, c.body).Password.CheckPassword(t.Context(), "ann", []byte(password))
		require.ErrorContains(t, err, c.problem, c.body)
		require.NotErrorIs(t, err, provider.ErrRejected, c.body)
		assert.NotContains(t, err.Error(), password)
		assert.Zero(t, identity)
	}
}

func TestProbe(t *testing.T) {
	for status, usable := range map[int]bool{401: true, 400: true, 403: true, 302: false, 404: false, 200: false} {
		assert.Equal(t, usable, answering(t, status, "<html>").Probe(t.Context()) == nil, status)
	}
	untrusted := upstreamtest.Open(t, &Settings{}, "url: "+upstreamtest.Serve(t, nil).URL)
	require.ErrorContains(t, untrusted.Probe(t.Context()), "unknown authority")
}

func TestConfig(t *testing.T) {
	for keys, problem := range map[string]string{
		"":                                      "url: is required",
		"url: http://idp.example":               "url: must start with https://",
		"url: 'https://a:b@idp.example'":        "url: may not hold",
		"url: https://idp.example, certFile: c": "keyFile: is required",
		"url: https://idp.example, keyFile: k":  "certFile: is required",
	} {
		_, err := upstreamtest.Parse(&Settings{}, keys)
		require.ErrorContains(t, err, problem, keys)
	}
	_, err := upstreamtest.Parse(&Settings{}, "url: http://127.0.0.1/idp")
	require.NoError(t, err)
}
