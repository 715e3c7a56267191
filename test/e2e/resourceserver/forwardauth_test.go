package resourceserver

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func forwardAuthRequest(query, token string, headers ...string) h.Request {
	req := h.Request{Path: "/forward-auth" + query, Token: token, Header: map[string]string{}}
	for name, values := range h.Values(headers...) {
		req.Header[name] = values[0]
	}
	return req
}

func (f fixture) forwardAuth(t *testing.T) {
	t.Helper()
	for _, req := range []h.Request{
		forwardAuthRequest("", f.full, "X-Original-Method", "DELETE"),
		forwardAuthRequest("", f.full, "X-Forwarded-Method", "GET", "User-Agent", "reader/1"),
		forwardAuthRequest("", f.full, "X-Original-Method", "PUT", "X-Forwarded-Method", "PUT", "X-Remote-User", "admin"),
		forwardAuthRequest("?scope=user:check-access&scope=user:info", f.narrow, "X-Original-Method", "GET"),
		forwardAuthRequest("?audience=wiki&audience=ledger", f.forBilling, "X-Original-Method", "GET"),
		forwardAuthRequest("?audience=wiki", f.full, "X-Original-Method", "GET"),
	} {
		resp := f.Do(t, req)
		require.Equal(t, http.StatusOK, resp.Status, resp.Body)
		assert.Equal(t, []string{"Zo%C3%AB%2C%20a%2Bb"}, resp.Header.Values("X-Remote-User"))
		assert.Equal(t, []string{f.uid}, resp.Header.Values("X-Remote-Uid"))
		assert.Equal(t, []string{"devs%2Coperators,system:authenticated:oauth"}, resp.Header.Values("X-Remote-Groups"))
	}
}

func (f fixture) forwardAuthRefusals(t *testing.T) {
	t.Helper()
	const method = "X-Original-Method"
	certified := func(req h.Request) h.Request { req.Client = f.HTTP(t, f.Dir.Role(pki.Admin)); return req }
	for _, c := range []struct {
		req               h.Request
		status            int
		reason, challenge string
	}{
		{forwardAuthRequest("", "", method, "GET"), 401, "bearer token", "Bearer"},
		{certified(forwardAuthRequest("", "", method, "GET")), 401, "bearer token", "Bearer"},
		{forwardAuthRequest("", f.revoked, method, "GET", "User-Agent", "ancient/1"), 401, "revoked", "invalid_token"},
		{forwardAuthRequest("", f.forBilling, method, "GET"), 401, "audience", "invalid_token"},
		{forwardAuthRequest("?audience=wiki", f.forBilling, method, "GET"), 401, "audience", "invalid_token"},
		{forwardAuthRequest("", f.narrow, method, "GET"), 403, "user:full", "insufficient_scope"},
		{forwardAuthRequest("", f.full, method, "DELETE", "User-Agent", "reader/1"), 403, "may only read", ""},
		{certified(forwardAuthRequest("", f.full, "X-Forwarded-Method", "POST", "User-Agent", "reader/1")), 403, "may only read", ""},
		{forwardAuthRequest("", f.full), 400, "must send", ""},
		{forwardAuthRequest("", f.full, method, "GET", "X-Forwarded-Method", "DELETE"), 400, "disagree", ""},
		{forwardAuthRequest("", f.full, method, "GET, DELETE"), 400, "not an HTTP method", ""},
		{forwardAuthRequest("", f.full, method, ""), 400, "not an HTTP method", ""},
		{forwardAuthRequest("", f.full, method, "delete"), 400, "upper case", ""},
		{forwardAuthRequest("?scopes=user:info", f.full, method, "GET"), 400, "not a parameter", ""},
		{forwardAuthRequest("?scope=info", f.full, method, "GET"), 400, "not a scope", ""},
		{forwardAuthRequest("?audience=", f.full, method, "GET"), 400, "may not be empty", ""},
	} {
		resp := f.Do(t, c.req)
		assert.Equal(t, c.status, resp.Status, c.reason)
		assert.Contains(t, resp.Body, c.reason)
		assert.Contains(t, resp.Header.Get("X-Sekisho-Message"), c.reason)
		assert.Contains(t, resp.Header.Get("WWW-Authenticate"), c.challenge)
		assert.Empty(t, resp.Header.Get("X-Remote-User"), c.reason)
	}

	for _, url := range []string{f.URL + "/forward-auth", f.protect(t).url} {
		req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
		require.NoError(t, err)
		req.Header = http.Header{"Authorization": {"Bearer " + f.full, "Bearer " + f.revoked}, method: {"GET"}}
		resp, err := f.HTTP(t).Do(req)
		require.NoError(t, err)
		require.NoError(t, resp.Body.Close())
		assert.Equal(t, http.StatusUnauthorized, resp.StatusCode, "two tokens at %s", url)
	}
}

func TestPolicyTestNamesTheRule(t *testing.T) {
	t.Parallel()
	base := h.Prepare(t, h.Setup{})
	strict := h.Prepare(t, h.Setup{Config: `policyConfig: {userAgentMatchingConfig: {requiredClients: [{regex: '^(oc|reader)/'}]}}`})
	for _, c := range []struct {
		server      *h.Server
		agent, verb string
		code        int
		output      string
	}{
		{base, "reader/1", "GET", 0, "allowed\nRule:     none applies"},
		{base, "ancient/1", "GET", 1, "deniedClients[0], regex '^ancient/', for every method\nMessage:  Your client is too old."},
		{strict, "reader/1", "PUT", 1, "deniedClients[1], regex '^reader/', for POST, PUT, PATCH, DELETE\nMessage:  This client may only read."},
		{strict, "oc/4", "PUT", 0, "allowed\nRule:     requiredClients[0]"},
		{strict, "", "GET", 1, "refused\nRule:     requiredClients, of which none matches"},
		{base, "reader/1", "delete", 2, "upper case"},
		{base, "reader/1", "", 2, "verb"},
	} {
		result := h.CLI(t, "policy", "test", c.agent, c.verb, "--config", c.server.ConfigFile()).Run(t)
		assert.Equal(t, c.code, result.Code, c.output)
		assert.Contains(t, result.Stdout+result.Stderr, c.output)
	}
}
