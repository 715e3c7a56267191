package adminapi

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/test/internal/flows"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

type openAPIDocument struct {
	Paths map[string]map[string]struct{ OperationID string }
}

func readOpenAPIDocument(t *testing.T, s *h.Server) openAPIDocument {
	t.Helper()
	return h.Decode[openAPIDocument](t, s.Do(t, h.Request{Path: "/v1/openapi.json"}), http.StatusOK)
}

type restClient struct{ apiClient }

func TestREST(t *testing.T) {
	t.Parallel()
	// The two carry a call's metadata in different ways.
	for name, start := range map[string]h.StartFunc{"one process": h.Start, "apart": h.StartApart} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := start(t, h.Setup{})
			s := restClient{apiClient: apiClient{Server: server, token: server.Token(t, "admin")}}
			t.Run("resources", s.resources)
			t.Run("errors", s.errors)
			t.Run("metadata is dropped", s.metadata)
			t.Run("the gateway's RPCs have no route", s.gatewayOnly)
			t.Run("user agents", s.agents)
		})
	}
}

func (s restClient) resources(t *testing.T) {
	type user struct {
		FullName string
		Metadata struct{ Name, ResourceVersion string }
	}
	made := h.Decode[user](t, s.send(t, http.MethodPost, "/v1/users", `{"metadata":{"name":"b64:Ym9i"}}`), http.StatusOK)
	const path = "/v1/users/b64:Ym9i"
	update := `{"metadata":{"resourceVersion":"` + made.Metadata.ResourceVersion + `"},"fullName":"Bob"}`
	assert.Equal(t, "Bob", h.Decode[user](t, s.send(t, http.MethodPut, path, update), http.StatusOK).FullName)
	assert.Equal(t, http.StatusConflict, s.send(t, http.MethodPut, path, update).Status)
	disabled := s.send(t, http.MethodPost, path+":disable", "")
	assert.True(t, h.Decode[struct{ Disabled bool }](t, disabled, http.StatusOK).Disabled)
	assert.Equal(t, http.StatusOK, s.send(t, http.MethodDelete, path+"?validate_only=true", "").Status)
	assert.Equal(t, http.StatusConflict, s.send(t, http.MethodDelete, path+"?preconditions.uid=other", "").Status)

	type page struct {
		Users         []user
		NextPageToken string
	}
	first := h.Decode[page](t, s.send(t, http.MethodGet, "/v1/users?pageSize=1", ""), http.StatusOK)
	second := h.Decode[page](t, s.send(t, http.MethodGet, "/v1/users?pageToken="+first.NextPageToken, ""), http.StatusOK)
	require.Len(t, second.Users, 1)
	assert.Equal(t, made.Metadata.Name, second.Users[0].Metadata.Name)
	assert.Equal(t, http.StatusOK, s.send(t, http.MethodDelete, path, "").Status)
	assert.Equal(t, http.StatusNotFound, s.send(t, http.MethodGet, path, "").Status)
}

func (s restClient) errors(t *testing.T) {
	for _, c := range []struct {
		request, body string
		code          int
		want          string
	}{
		{request: "GET /v1/nothing", code: 404, want: "no such route"},
		{request: "PATCH /v1/users/admin", body: "{}", code: 404, want: "no such route"},
		{request: "GET /v1/users/%ff", code: 400, want: "UTF-8"},
		{request: "GET /v1/users?pageSize=x", code: 400, want: "page_size"},
		{request: "DELETE /v1/users/admin?dryRun=All", code: 400, want: `"dryRun"`},
		{request: "DELETE /v1/users/admin", body: `{"validateOnly":true}`, code: 400, want: "no body"},
		{request: "POST /v1/users/admin:disable?validateOnly=true", code: 400, want: `"validateOnly"`},
		{request: "POST /v1/users", body: `{"fullname":"x"}`, code: 400, want: "unknown field"},
		{request: "POST /v1/users", body: `{} {}`, code: 400, want: "one JSON value"},
		{request: "POST /v1/users", body: `{"metadata":{"name":"a/b"}}`, code: 400, want: "metadata.name"},
		{request: "POST /v1/users", body: strings.Repeat(" ", 1<<20+1), code: 413, want: "1024 KiB"},
	} {
		method, path, _ := strings.Cut(c.request, " ")
		status := h.Decode[struct {
			Message string
			Details []struct{ Reason string }
		}](t, s.send(t, method, path, c.body), c.code)
		assert.Contains(t, status.Message, c.want, c.request)
		require.NotEmpty(t, status.Details, c.request)
		wantReason := "INVALID_ARGUMENT"
		if c.code == http.StatusNotFound {
			wantReason = "NOT_FOUND"
		}
		assert.Equal(t, wantReason, status.Details[0].Reason, c.request)
	}
	crossSite := h.Request{
		Path:   "/v1/users/admin:enable",
		Body:   "{}",
		Client: s.HTTP(t, s.Certificate(t, pki.Admin)),
		Header: map[string]string{"Sec-Fetch-Site": "cross-site"},
	}
	assert.Equal(t, http.StatusUnauthorized, s.Do(t, crossSite).Status)
}

func (s restClient) metadata(t *testing.T) {
	// The gateway's own role may review tokens, so an anonymous call must not come to count as the gateway's.
	review := h.Request{Path: "/v1/tokens:review", Body: `{"token":"` + s.token + `"}`}
	resp := s.Do(t, review.WithHeader(
		"Grpc-Metadata-Sekisho-On-Behalf", "",
		"Grpc-Metadata-Sekisho-Token-Bin", s.token,
		"Grpc-Metadata-Authorization", "Bearer "+s.token,
	))
	assert.Equal(t, http.StatusUnauthorized, resp.Status, resp.Body)
	self := s.send(t, http.MethodGet, "/v1/self", "")
	require.Equal(t, http.StatusOK, self.Status)
	for name := range self.Header {
		assert.NotContains(t, name, "Grpc-")
	}
}

func (s restClient) gatewayOnly(t *testing.T) {
	var routed []string
	for _, operations := range readOpenAPIDocument(t, s.Server).Paths {
		for _, operation := range operations {
			routed = append(routed, operation.OperationID)
		}
	}
	assert.Contains(t, routed, "ReviewToken")
	const gatewayOnly = `ListProviders Authenticate BeginLogin FinishLogin MapIdentity ResolveLogins CheckAuthorization
		Authorize GetConsent Approve Exchange IntrospectToken RevokeToken GetCookieKeys CreatePersonalToken`
	for rpc := range strings.FieldsSeq(gatewayOnly) {
		assert.NotContains(t, routed, rpc)
	}
	byGRPCPath := s.send(t, http.MethodPost, "/sekisho.tokenissuer.v1.TokenIssuerService/GetCookieKeys", "{}")
	assert.Equal(t, http.StatusNotFound, byGRPCPath.Status)
}

func (s restClient) agents(t *testing.T) {
	user := apiClient{Server: s.Server, token: s.Token(t, s.NewUser(t))}
	old := []string{"User-Agent", "ancient/1"}
	logout := "/v1/tokens/" + flows.TokenName(user.token)
	refused := user.send(t, http.MethodGet, "/v1/self", "", old...)
	assert.Equal(t, http.StatusForbidden, refused.Status)
	assert.Contains(t, refused.Body, "Your client is too old.")
	notLogout := s.send(t, http.MethodDelete, "/v1/users/"+flows.TokenName(s.token), "", old...)
	assert.Equal(t, http.StatusForbidden, notLogout.Status)
	certificate := h.Request{Path: "/v1/users", Client: s.HTTP(t, s.Certificate(t, pki.Admin))}.WithHeader(old...)
	assert.Equal(t, http.StatusOK, s.Do(t, certificate).Status)

	override := user.send(t, http.MethodPost, logout, "{}", "X-HTTP-Method-Override", "DELETE",
		"Content-Type", "application/x-www-form-urlencoded")
	assert.Equal(t, http.StatusNotFound, override.Status)
	assert.Equal(t, http.StatusOK, user.send(t, http.MethodDelete, logout, "", old...).Status)
	assert.False(t, s.Accepts(t, user.token))
}
