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
	for name, start := range map[string]func(testing.TB, h.Setup) *h.Server{"one process": h.Start, "apart": h.StartApart} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := start(t, h.Setup{})
			s := restClient{apiClient{server, server.Token(t, "admin")}}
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
	assert.True(t, h.Decode[struct{ Disabled bool }](t, s.send(t, http.MethodPost, path+":disable", ""), http.StatusOK).Disabled)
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
		{"GET /v1/nothing", "", 404, "no such route"},
		{"PATCH /v1/users/admin", "{}", 404, "no such route"},
		{"GET /v1/users/%ff", "", 400, "UTF-8"},
		{"GET /v1/users?pageSize=x", "", 400, "page_size"},
		{"DELETE /v1/users/admin?dryRun=All", "", 400, `"dryRun"`},
		{"DELETE /v1/users/admin", `{"validateOnly":true}`, 400, "no body"},
		{"POST /v1/users/admin:disable?validateOnly=true", "", 400, `"validateOnly"`},
		{"POST /v1/users", `{"fullname":"x"}`, 400, "unknown field"},
		{"POST /v1/users", `{} {}`, 400, "one JSON value"},
		{"POST /v1/users", `{"metadata":{"name":"a/b"}}`, 400, "metadata.name"},
		{"POST /v1/users", strings.Repeat(" ", 1<<20+1), 413, "1024 KiB"},
	} {
		method, path, _ := strings.Cut(c.request, " ")
		status := h.Decode[struct {
			Message string
			Details []struct{ Reason string }
		}](t, s.send(t, method, path, c.body), c.code)
		assert.Contains(t, status.Message, c.want, c.request)
		require.NotEmpty(t, status.Details, c.request)
		assert.NotEmpty(t, status.Details[0].Reason, c.request)
	}
	crossSite := h.Request{Path: "/v1/users/admin:enable", Body: "{}", Client: s.HTTP(t, s.Certificate(t, pki.Admin)), Header: map[string]string{"Sec-Fetch-Site": "cross-site"}}
	assert.Equal(t, http.StatusUnauthorized, s.Do(t, crossSite).Status)
}

func (s restClient) metadata(t *testing.T) {
	// The gateway's own role may review tokens, so an anonymous call must not come to count as the gateway's.
	resp := s.Do(t, h.Request{Path: "/v1/tokens:review", Body: `{"token":"` + s.admin + `"}`, Header: map[string]string{
		"Grpc-Metadata-Sekisho-On-Behalf": "", "Grpc-Metadata-Sekisho-Token-Bin": s.admin, "Grpc-Metadata-Authorization": "Bearer " + s.admin,
	}})
	assert.Equal(t, http.StatusUnauthorized, resp.Status, resp.Body)
	for name := range s.send(t, http.MethodGet, "/v1/self", "").Header {
		assert.NotContains(t, name, "Grpc-")
	}
}

func (s restClient) gatewayOnly(t *testing.T) {
	var routed []string
	for _, operations := range readOpenAPIDocument(t, s.Server).Paths {
		for _, operation := range operations {
			routed = append(routed, operation.OperationID[strings.Index(operation.OperationID, "_")+1:])
		}
	}
	assert.Contains(t, routed, "ReviewToken")
	for rpc := range strings.FieldsSeq(`ListProviders Authenticate BeginLogin FinishLogin MapIdentity ResolveLogins CheckAuthorization
		Authorize GetConsent Approve Exchange IntrospectToken RevokeToken GetCookieKeys CreatePersonalToken`) {
		assert.NotContains(t, routed, rpc)
	}
	assert.Equal(t, http.StatusNotFound, s.send(t, http.MethodPost, "/sekisho.tokenissuer.v1.TokenIssuerService/GetCookieKeys", "{}").Status)
}

func (s restClient) agents(t *testing.T) {
	user := apiClient{s.Server, s.Token(t, s.NewUser(t))}
	old, logout := []string{"User-Agent", "ancient/1"}, "/v1/tokens/"+flows.TokenName(user.admin)
	assert.Contains(t, user.send(t, http.MethodGet, "/v1/self", "", old...).Body, "Your client is too old.")
	assert.Equal(t, http.StatusForbidden, s.send(t, http.MethodDelete, "/v1/users/"+flows.TokenName(s.admin), "", old...).Status)
	certificate := h.Request{Path: "/v1/users", Client: s.HTTP(t, s.Certificate(t, pki.Admin)), Header: map[string]string{old[0]: old[1]}}
	assert.Equal(t, http.StatusOK, s.Do(t, certificate).Status)

	override := user.send(t, http.MethodPost, logout, "{}", "X-HTTP-Method-Override", "DELETE", "Content-Type", "application/x-www-form-urlencoded")
	assert.Equal(t, http.StatusNotFound, override.Status)
	assert.Equal(t, http.StatusOK, user.send(t, http.MethodDelete, logout, "", old...).Status)
	assert.False(t, s.Accepts(t, user.admin))
}
