package adminapi

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"

	"github.com/sekisho/sekisho/internal/pki"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func (s apiClient) tables(t *testing.T) {
	const accept = "application/json;as=Table;v=v1;g=meta.k8s.io,application/json"
	getTable := func(path string) metav1.Table {
		resp := s.send(t, http.MethodGet, userAPIRoot+path, "", "Accept", accept)
		return h.Decode[metav1.Table](t, resp, http.StatusOK)
	}
	const fullNameColumn = 2
	const identitiesColumn = 3
	for path, object := range map[string]string{
		"/users/admin":                  "PartialObjectMetadata",
		"/users/~?includeObject=Object": `"identities"`,
		"/users?fieldSelector=metadata.name%3Dadmin&includeObject=None": "",
	} {
		table := getTable(path)
		require.Len(t, table.Rows, 1)
		assert.Equal(t, "Full Name", table.ColumnDefinitions[fullNameColumn].Name)
		assert.Equal(t, "htpasswd:admin", table.Rows[0].Cells[identitiesColumn])
		assert.Contains(t, string(table.Rows[0].Object.Raw), object)
		assert.Equal(t, object == "", table.Rows[0].Object.Raw == nil)
	}

	s.create(t, "/oapi/v1/users", `{"metadata":{"name":"loud"},"fullName":"a\u009bb\u202ec\u0007"}`)
	for _, path := range []string{"/users/loud", "/users?fieldSelector=metadata.name%3Dloud"} {
		table := getTable(path)
		assert.Equal(t, "a\uFFFDb\uFFFDc\uFFFD", table.Rows[0].Cells[fullNameColumn])
	}
}

var statusReasons = map[int]metav1.StatusReason{
	http.StatusBadRequest:            metav1.StatusReasonBadRequest,
	http.StatusForbidden:             metav1.StatusReasonForbidden,
	http.StatusNotFound:              metav1.StatusReasonNotFound,
	http.StatusMethodNotAllowed:      metav1.StatusReasonMethodNotAllowed,
	http.StatusNotAcceptable:         metav1.StatusReasonNotAcceptable,
	http.StatusRequestEntityTooLarge: metav1.StatusReasonRequestEntityTooLarge,
	http.StatusUnsupportedMediaType:  metav1.StatusReasonUnsupportedMediaType,
	http.StatusUnprocessableEntity:   metav1.StatusReasonInvalid,
}

func (s apiClient) badRequests(t *testing.T) {
	const users = userAPIRoot + "/users"
	const stray = `{"metadata":{"name":"stray"},"fullname":"x"}`
	unauthenticated := apiClient{Server: s.Server, token: "bad"}
	for _, c := range []struct {
		request, body string
		header        []string
		code          int
		want          string
	}{
		{request: "GET ?limit=-1", code: 400, want: "limit"},
		{request: "GET ?continue=!", code: 400, want: "continue:"},
		{request: "GET ?fieldSelector=a%3Db", code: 400, want: "fieldSelector:"},
		{request: "GET ?includeObject=All", code: 400, want: "includeObject"},
		{request: "GET ?resourceVersionMatch=Exact", code: 400, want: "Exact"},
		{request: "GET /%ff", code: 404, want: "UTF-8"},
		{request: "GET /admin/status", code: 404, want: "could not find"},
		{request: "GET ", header: []string{"Accept", "application/yaml"}, code: 406, want: "application/json"},
		{request: "GET ", header: []string{"Impersonate-User", "bob"}, code: 403, want: "impersonation"},
		{request: "DELETE ", code: 405, want: "only the verbs"},
		{request: "DELETE /admin?dryRun=true", code: 400, want: "dryRun"},
		{request: "DELETE /admin", body: `{"dryRun":["all"]}`, code: 400, want: "dryRun"},
		{request: "DELETE /admin", body: `{"dryRun":true}`, code: 400, want: "DeleteOptions"},
		{request: "POST ", body: `{`, code: 400, want: "not a valid User"},
		{request: "POST ", body: `{"kind":"Group"}`, code: 400, want: "takes a User"},
		{request: "POST ", body: `{"apiVersion":"v2"}`, code: 400, want: "takes a User"},
		{
			request: "POST ",
			body:    "a=b",
			header:  []string{"Content-Type", "application/x-www-form-urlencoded"},
			code:    415,
			want:    "application/json",
		},
		{request: "POST ", body: strings.Repeat(" ", 1<<20+1), code: 413, want: "1024 KiB"},
		{request: "POST ?fieldValidation=Strict", body: stray, code: 400, want: `unknown field "fullname"`},
		{request: "POST ?fieldValidation=strict", body: stray, code: 400, want: "fieldValidation"},
		{request: "PUT /admin", body: stray, code: 400, want: "the name in the path"},
		{request: "PUT /stray", body: stray, code: 422, want: "metadata.resourceVersion"},
	} {
		method, path, _ := strings.Cut(c.request, " ")
		status := h.Decode[metav1.Status](t, s.send(t, method, users+path, c.body, c.header...), c.code)
		assert.Contains(t, status.Message, c.want, c.request)
		assert.Equal(t, statusReasons[c.code], status.Reason, c.request)
		if c.code != http.StatusRequestEntityTooLarge {
			resp := unauthenticated.send(t, method, users+path, c.body, c.header...)
			assert.Equal(t, http.StatusUnauthorized, resp.Status, c.request)
		}
	}
	warned := s.send(t, http.MethodPost, users+"?dryRun=All", stray)
	assert.Equal(t, `299 - "unknown field \"fullname\""`, warned.Header.Get("Warning"))
	ignored := s.send(t, http.MethodPost, users+"?dryRun=All&fieldValidation=Ignore", stray)
	assert.Equal(t, http.StatusCreated, ignored.Status)
	assert.Empty(t, ignored.Header.Get("Warning"))
	fromYAML := s.send(t, http.MethodPost, users, "metadata: {name: stray}", "Content-Type", "application/yaml")
	assert.Equal(t, http.StatusCreated, fromYAML.Status)
	deleted := s.send(t, http.MethodDelete, oauthAPIRoot+"/oauthclients/app", "")
	assert.Equal(t, http.StatusForbidden, deleted.Status, "the config defines it")

	crossSite := h.Request{
		Path:   users,
		Body:   stray,
		Client: s.HTTP(t, s.Certificate(t, pki.Admin)),
		Header: map[string]string{"Sec-Fetch-Site": "cross-site"},
	}
	assert.Equal(t, http.StatusUnauthorized, s.Do(t, crossSite).Status)
}

func (s apiClient) causes(t *testing.T) {
	for _, c := range []struct{ resource, body, field string }{
		{resource: "users", body: `{"metadata":{"name":"a:b"}}`, field: "metadata.name"},
		{
			resource: "users",
			body:     `{"metadata":{"name":"a"},"fullName":"` + strings.Repeat("x", 2000) + `"}`,
			field:    "fullName",
		},
		{resource: "identities", body: `{"providerName":"p"}`, field: "providerUserName"},
		{
			resource: "useridentitymappings",
			body:     `{"identity":{"name":"p:none"},"user":{"name":"admin"}}`,
			field:    "identity.name",
		},
		{
			resource: "oauthclients",
			body:     `{"metadata":{"name":"a"},"redirectURIs":["https://a/#b"]}`,
			field:    "redirectURIs",
		},
		{
			resource: "oauthclients",
			body:     `{"metadata":{"name":"a"},"accessTokenMaxAgeSeconds":-1}`,
			field:    "accessTokenMaxAgeSeconds",
		},
		{resource: "oauthclients", body: `{"metadata":{"name":"a"},"grantMethod":"ask"}`, field: "grantMethod"},
		{
			resource: "oauthclientauthorizations",
			body:     `{"userName":"a","clientName":"app","scopes":["user:info"]}`,
			field:    "userUID",
		},
	} {
		resp := s.send(t, http.MethodPost, "/oapi/v1/"+c.resource, c.body)
		status := h.Decode[metav1.Status](t, resp, http.StatusUnprocessableEntity)
		require.Len(t, status.Details.Causes, 1, status.Message)
		assert.Equal(t, c.field, status.Details.Causes[0].Field)
	}
}

func (s apiClient) annotations(t *testing.T) {
	patch := func(path, annotation string) h.Response {
		body := `{"metadata":{"annotations":{` + annotation + `}}}`
		return s.send(t, http.MethodPatch, path, body, "Content-Type", "application/merge-patch+json")
	}
	s.create(t, "/oapi/v1/oauthclients", `{"metadata":{"name":"noted"}}`)
	require.Equal(t, http.StatusOK, patch("/oapi/v1/oauthclients/noted", `"sekisho/audiences":"a,b"`).Status)
	stored := s.send(t, http.MethodGet, "/v1/clients/noted", "")
	assert.Equal(t, []string{"a", "b"}, h.Decode[struct{ Audiences []string }](t, stored, http.StatusOK).Audiences)
	assert.Equal(t, http.StatusUnprocessableEntity, patch("/oapi/v1/oauthclients/noted", `"sekisho/audience":"a"`).Status)

	s.create(t, "/oapi/v1/users", `{"metadata":{"name":"noted"}}`)
	readOnly := patch("/oapi/v1/users/noted", `"sekisho/disabled":"true"`)
	assert.Equal(t, http.StatusUnprocessableEntity, readOnly.Status)
	assert.Contains(t, readOnly.Body, "metadata.annotations[sekisho/disabled]: is read-only")
	require.Equal(t, http.StatusOK, s.send(t, http.MethodPost, "/v1/users/noted:disable", "").Status)
	disabled := h.Decode[*unstructured.Unstructured](t, patch("/oapi/v1/users/noted", `"note":"left"`), http.StatusOK)
	assert.Equal(t, map[string]string{"note": "left", "sekisho/disabled": "true"}, disabled.GetAnnotations())
}

func (s apiClient) largeGroup(t *testing.T) {
	// With the source of each membership, the group is over the limit on a request.
	const batches = 2
	const batchSize = 600
	for batch := range batches {
		group := &mapperv1.Group{Metadata: &commonv1.ObjectMeta{Name: "large"}}
		for i := range batchSize {
			user := fmt.Sprint("member-", batch, "-", i)
			group.Users = append(group.Users, user)
			membership := &mapperv1.Membership{User: user, Identities: []string{"p:" + strings.Repeat("x", 900)}}
			group.Memberships = append(group.Memberships, membership)
		}
		_, err := s.Mapper(t).ImportDirectory(t.Context(), &mapperv1.ImportDirectoryRequest{
			Records: []*mapperv1.DirectoryRecord{{Record: &mapperv1.DirectoryRecord_Group{Group: group}}},
		})
		require.NoError(t, err)
	}
	const addMember = `[{"op":"add","path":"/users/-","value":"new"}]`
	resp := s.send(t, http.MethodPatch, "/oapi/v1/groups/large", addMember, "Content-Type", "application/json-patch+json")
	assert.Len(t, h.Decode[struct{ Users []string }](t, resp, http.StatusOK).Users, batches*batchSize+1)
}
