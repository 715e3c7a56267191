package resourceserver

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// forwardAuthRequest is what a proxy sends. The headers are pairs of name and value.
func forwardAuthRequest(query, token string, headers ...string) h.Request {
	return h.Request{Path: "/forward-auth" + query, Token: token}.WithHeader(headers...)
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
	withCertificate := func(req h.Request) h.Request {
		req.Client = f.HTTP(t, f.Dir.Role(pki.Admin))
		return req
	}
	for _, c := range []struct {
		req               h.Request
		status            int
		reason, challenge string
	}{
		{req: forwardAuthRequest("", "", method, "GET"), status: 401, reason: "bearer token", challenge: "Bearer"},
		{
			req:       withCertificate(forwardAuthRequest("", "", method, "GET")),
			status:    401,
			reason:    "bearer token",
			challenge: "Bearer",
		},
		{
			req:       forwardAuthRequest("", f.revoked, method, "GET", "User-Agent", "ancient/1"),
			status:    401,
			reason:    "revoked",
			challenge: "invalid_token",
		},
		{
			req:       forwardAuthRequest("", f.forBilling, method, "GET"),
			status:    401,
			reason:    "audience",
			challenge: "invalid_token",
		},
		{
			req:       forwardAuthRequest("?audience=wiki", f.forBilling, method, "GET"),
			status:    401,
			reason:    "audience",
			challenge: "invalid_token",
		},
		{
			req:       forwardAuthRequest("", f.narrow, method, "GET"),
			status:    403,
			reason:    "user:full",
			challenge: "insufficient_scope",
		},
		{
			req:    forwardAuthRequest("", f.full, method, "DELETE", "User-Agent", "reader/1"),
			status: 403,
			reason: "may only read",
		},
		{
			req: withCertificate(forwardAuthRequest("", f.full, "X-Forwarded-Method", "POST",
				"User-Agent", "reader/1")),
			status: 403,
			reason: "may only read",
		},
		{req: forwardAuthRequest("", f.full), status: 400, reason: "must send"},
		{
			req:    forwardAuthRequest("", f.full, method, "GET", "X-Forwarded-Method", "DELETE"),
			status: 400,
			reason: "disagree",
		},
		{req: forwardAuthRequest("", f.full, method, "GET, DELETE"), status: 400, reason: "not an HTTP method"},
		{req: forwardAuthRequest("", f.full, method, ""), status: 400, reason: "not an HTTP method"},
		{req: forwardAuthRequest("", f.full, method, "delete"), status: 400, reason: "upper case"},
		{req: forwardAuthRequest("?scopes=user:info", f.full, method, "GET"), status: 400, reason: "not a parameter"},
		{req: forwardAuthRequest("?scope=info", f.full, method, "GET"), status: 400, reason: "not a scope"},
		{req: forwardAuthRequest("?audience=", f.full, method, "GET"), status: 400, reason: "may not be empty"},
	} {
		resp := f.Do(t, c.req)
		assert.Equal(t, c.status, resp.Status, c.reason)
		assert.Contains(t, resp.Body, c.reason)
		assert.Contains(t, resp.Header.Get("X-Sekisho-Message"), c.reason)
		if c.challenge == "" {
			assert.Empty(t, resp.Header.Get("WWW-Authenticate"), c.reason)
		} else {
			assert.Contains(t, resp.Header.Get("WWW-Authenticate"), c.challenge)
		}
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
	const required = `policyConfig: {userAgentMatchingConfig: {requiredClients: [{regex: '^(oc|reader)/'}]}}`
	strict := h.Prepare(t, h.Setup{Config: required})
	for _, c := range []struct {
		server      *h.Server
		agent, verb string
		code        int
		output      string
	}{
		{server: base, agent: "reader/1", verb: "GET", code: 0, output: "allowed\nRule:     none applies"},
		{
			server: base,
			agent:  "ancient/1",
			verb:   "GET",
			code:   1,
			output: "deniedClients[0], regex '^ancient/', for every method\nMessage:  Your client is too old.",
		},
		{
			server: strict,
			agent:  "reader/1",
			verb:   "PUT",
			code:   1,
			output: "deniedClients[1], regex '^reader/', for POST, PUT, PATCH, DELETE\n" +
				"Message:  This client may only read.",
		},
		{server: strict, agent: "oc/4", verb: "PUT", code: 0, output: "allowed\nRule:     requiredClients[0]"},
		{server: strict, verb: "GET", code: 1, output: "refused\nRule:     requiredClients, of which none matches"},
		{server: base, agent: "reader/1", verb: "delete", code: 2, output: "upper case"},
		{server: base, agent: "reader/1", code: 2, output: "verb"},
	} {
		result := h.CLI(t, "policy", "test", c.agent, c.verb, "--config", c.server.ConfigFile()).Run(t)
		assert.Equal(t, c.code, result.Code, c.output)
		assert.Contains(t, result.Stdout+result.Stderr, c.output)
	}
}
