package resourceserver

import (
	"net/http"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/datadir"
	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/proto/client"
	"github.com/sekisho/sekisho/test/internal/flows"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// fixture is a server, a service's certificate, and one user's tokens of each sort.
type fixture struct {
	*h.Server
	// folder has the certificate of the service "billing".
	folder string

	user   string
	uid    string
	groups []string

	// full has the scope user:full, and narrow has only user:info.
	full   string
	narrow string
	// forBilling has the audiences "billing" and "ledger".
	forBilling string
	revoked    string
}

const billingConfig = `
sekisho:
  clients:
  - {name: billing, audiences: [billing, ledger], respondWithChallenges: true, redirectURIs: ["https://billing.example/"]}
`

func newFixture(t *testing.T, s *h.Server) fixture {
	t.Helper()
	f := fixture{Server: s, folder: filepath.Join(t.TempDir(), "billing"), user: s.AddUser(t, "Zoë, a+b")}
	h.CLI(t, "certs", "issue", "service", "billing", "--data-dir", string(s.Dir), "--out", f.folder).Output(t)
	f.full = s.Token(t, f.user)
	f.narrow = s.Token(t, f.user, "scope", "user:info")
	f.forBilling = s.Token(t, f.user, "client_id", "billing")
	f.revoked = s.Token(t, f.user)
	require.Equal(t, http.StatusOK, s.Do(t, flows.DeleteToken(f.revoked, f.revoked)).Status)
	f.uid = s.Self(t, f.full).Metadata.UID
	// The names of the user and the group need escaping in a header.
	s.CreateGroup(t, "devs,operators", f.user)
	f.groups = []string{"devs,operators", "system:authenticated:oauth"}
	return f
}

func TestValidationForOtherServices(t *testing.T) {
	t.Parallel()
	f := newFixture(t, h.Start(t, h.Setup{Config: billingConfig}))
	tests := map[string]func(*testing.T){
		"the API server's webhook":    f.webhook,
		"webhook-kubeconfig refusals": f.webhookRefusals,
		"TokenReview":                 f.tokenReview,
		"TokenReview's callers":       f.tokenReviewCallers,
		"forward-auth":                f.forwardAuth,
		"forward-auth refusals":       f.forwardAuthRefusals,
		"client":                      f.client,
		"client refusals":             f.clientRefusals,
		"client certificates":         f.clientCertificates,
		"example":                     f.example,
		"grpcurl":                     f.grpcurl,
	}
	for name, test := range tests {
		t.Run(name, test)
	}
	for _, token := range []string{f.full, f.narrow, f.forBilling, f.revoked} {
		assert.NotContains(t, f.Gateway().Log(), token)
	}
}

func TestValidationFailsClosed(t *testing.T) {
	t.Parallel()
	f := newFixture(t, h.StartApart(t, h.Setup{Config: billingConfig}))
	withPolicy := f.protect(t, client.WithUserAgentPolicy(f.GRPC[pki.UserAgentPolicy]))
	withoutPolicy := f.protect(t)
	forward := h.Request{Path: "/forward-auth", Token: f.full, Header: map[string]string{"X-Original-Method": "GET"}}
	withPolicy.expect(t, f.full, "ancient/1", http.StatusForbidden)
	withPolicy.expect(t, f.full, "", http.StatusOK)

	f.Processes[pki.UserAgentPolicy].Kill()
	assert.Equal(t, http.StatusServiceUnavailable, f.Do(t, forward).Status)
	withPolicy.expect(t, f.full, "", http.StatusServiceUnavailable)
	withoutPolicy.expect(t, f.full, "", http.StatusOK)

	f.Etcd.Kill()
	h.Await(t, "the gateway to notice", func() bool {
		return !f.IssuerIsReady(t) && f.Do(t, h.Request{Path: "/readyz"}).Status == http.StatusServiceUnavailable
	})
	for _, token := range []string{f.full, f.revoked} {
		forward.Token = token
		review := h.Request{
			Path:   h.TokenReviewPath,
			Body:   h.TokenReviewBody(token),
			Client: f.HTTP(t, datadir.BundleIn(f.folder)),
		}
		for _, req := range []h.Request{forward, review} {
			resp := f.Do(t, req)
			assert.Equal(t, http.StatusServiceUnavailable, resp.Status, req.Path)
			assert.NotContains(t, resp.Body, "authenticated")
			assert.Empty(t, resp.Header.Get("X-Remote-User"))
		}
		withoutPolicy.expect(t, token, "", http.StatusServiceUnavailable)
	}
}
