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
	for path, object := range map[string]string{
		"/users/admin": "PartialObjectMetadata", "/users/~?includeObject=Object": `"identities"`,
		"/users?fieldSelector=metadata.name%3Dadmin&includeObject=None": "",
	} {
		table := h.Decode[metav1.Table](t, s.send(t, http.MethodGet, userAPIRoot+path, "", "Accept", accept), http.StatusOK)
		require.Len(t, table.Rows, 1)
		assert.Equal(t, "Full Name", table.ColumnDefinitions[2].Name)
		assert.Equal(t, "htpasswd:admin", table.Rows[0].Cells[3])
		assert.Contains(t, string(table.Rows[0].Object.Raw), object)
		assert.Equal(t, object == "", table.Rows[0].Object.Raw == nil)
	}

	s.create(t, "/oapi/v1/users", `{"metadata":{"name":"loud"},"fullName":"a\u009bb\u202ec\u0007"}`)
	for _, path := range []string{"/users/loud", "/users?fieldSelector=metadata.name%3Dloud"} {
		table := h.Decode[metav1.Table](t, s.send(t, http.MethodGet, userAPIRoot+path, "", "Accept", accept), http.StatusOK)
		assert.Equal(t, "a\uFFFDb\uFFFDc\uFFFD", table.Rows[0].Cells[2])
	}
}

func (s apiClient) badRequests(t *testing.T) {
	const users, stray = userAPIRoot + "/users", `{"metadata":{"name":"stray"},"fullname":"x"}`
	for _, c := range []struct {
		request, body string
		header        []string
		code          int
		want          string
	}{
		{"GET ?limit=-1", "", nil, 400, "limit"},
		{"GET ?continue=!", "", nil, 400, "continue:"},
		{"GET ?fieldSelector=a%3Db", "", nil, 400, "fieldSelector:"},
		{"GET ?includeObject=All", "", nil, 400, "includeObject"},
		{"GET ?resourceVersionMatch=Exact", "", nil, 400, "Exact"},
		{"GET /%ff", "", nil, 404, "UTF-8"},
		{"GET /admin/status", "", nil, 404, "could not find"},
		{"GET ", "", []string{"Accept", "application/yaml"}, 406, "application/json"},
		{"GET ", "", []string{"Impersonate-User", "bob"}, 403, "impersonation"},
		{"DELETE ", "", nil, 405, "only the verbs"},
		{"DELETE /admin?dryRun=true", "", nil, 400, "dryRun"},
		{"DELETE /admin", `{"dryRun":["all"]}`, nil, 400, "dryRun"},
		{"DELETE /admin", `{"dryRun":true}`, nil, 400, "DeleteOptions"},
		{"POST ", `{`, nil, 400, "not a valid User"},
		{"POST ", `{"kind":"Group"}`, nil, 400, "takes a User"},
		{"POST ", `{"apiVersion":"v2"}`, nil, 400, "takes a User"},
		{"POST ", "a=b", []string{"Content-Type", "application/x-www-form-urlencoded"}, 415, "application/json"},
		{"POST ", strings.Repeat(" ", 1<<20+1), nil, 413, "1024 KiB"},
		{"POST ?fieldValidation=Strict", stray, nil, 400, `unknown field "fullname"`},
		{"POST ?fieldValidation=strict", stray, nil, 400, "fieldValidation"},
		{"PUT /admin", stray, nil, 400, "the name in the path"},
		{"PUT /stray", stray, nil, 422, "metadata.resourceVersion"},
	} {
		method, path, _ := strings.Cut(c.request, " ")
		status := h.Decode[metav1.Status](t, s.send(t, method, users+path, c.body, c.header...), c.code)
		assert.Contains(t, status.Message, c.want, c.request)
		assert.NotEmpty(t, status.Reason, c.request)
		if c.code != http.StatusRequestEntityTooLarge {
			assert.Equal(t, http.StatusUnauthorized, apiClient{s.Server, "bad"}.send(t, method, users+path, c.body, c.header...).Status, c.request)
		}
	}
	assert.Equal(t, `299 - "unknown field \"fullname\""`, s.send(t, http.MethodPost, users+"?dryRun=All", stray).Header.Get("Warning"))
	assert.Empty(t, s.send(t, http.MethodPost, users+"?dryRun=All&fieldValidation=Ignore", stray).Header.Get("Warning"))
	assert.Equal(t, http.StatusCreated, s.send(t, http.MethodPost, users, "metadata: {name: stray}", "Content-Type", "application/yaml").Status)
	assert.Equal(t, http.StatusForbidden, s.send(t, http.MethodDelete, oauthAPIRoot+"/oauthclients/app", "").Status, "the config defines it")

	crossSite := h.Request{Path: users, Body: stray, Client: s.HTTP(t, s.Certificate(t, pki.Admin)), Header: map[string]string{"Sec-Fetch-Site": "cross-site"}}
	assert.Equal(t, http.StatusUnauthorized, s.Do(t, crossSite).Status)
}

func (s apiClient) causes(t *testing.T) {
	for _, c := range [][3]string{
		{"users", `{"metadata":{"name":"a:b"}}`, "metadata.name"},
		{"users", `{"metadata":{"name":"a"},"fullName":"` + strings.Repeat("x", 2000) + `"}`, "fullName"},
		{"identities", `{"providerName":"p"}`, "providerUserName"},
		{"useridentitymappings", `{"identity":{"name":"p:none"},"user":{"name":"admin"}}`, "identity.name"},
		{"oauthclients", `{"metadata":{"name":"a"},"redirectURIs":["https://a/#b"]}`, "redirectURIs"},
		{"oauthclients", `{"metadata":{"name":"a"},"accessTokenMaxAgeSeconds":-1}`, "accessTokenMaxAgeSeconds"},
		{"oauthclients", `{"metadata":{"name":"a"},"grantMethod":"ask"}`, "grantMethod"},
		{"oauthclientauthorizations", `{"userName":"a","clientName":"app","scopes":["user:info"]}`, "userUID"},
	} {
		status := h.Decode[metav1.Status](t, s.send(t, http.MethodPost, "/oapi/v1/"+c[0], c[1]), http.StatusUnprocessableEntity)
		require.Len(t, status.Details.Causes, 1, status.Message)
		assert.Equal(t, c[2], status.Details.Causes[0].Field)
	}
}

func (s apiClient) annotations(t *testing.T) {
	patch := func(path, annotation string) h.Response {
		return s.send(t, http.MethodPatch, path, `{"metadata":{"annotations":{`+annotation+`}}}`, "Content-Type", "application/merge-patch+json")
	}
	s.create(t, "/oapi/v1/oauthclients", `{"metadata":{"name":"noted"}}`)
	require.Equal(t, http.StatusOK, patch("/oapi/v1/oauthclients/noted", `"sekisho/audiences":"a,b"`).Status)
	assert.Equal(t, []string{"a", "b"}, h.Decode[struct{ Audiences []string }](t, s.send(t, http.MethodGet, "/v1/clients/noted", ""), http.StatusOK).Audiences)
	assert.Equal(t, http.StatusUnprocessableEntity, patch("/oapi/v1/oauthclients/noted", `"sekisho/audience":"a"`).Status)

	s.create(t, "/oapi/v1/users", `{"metadata":{"name":"noted"}}`)
	assert.Contains(t, patch("/oapi/v1/users/noted", `"sekisho/disabled":"true"`).Body, "metadata.annotations[sekisho/disabled]: is read-only")
	require.Equal(t, http.StatusOK, s.send(t, http.MethodPost, "/v1/users/noted:disable", "").Status)
	disabled := h.Decode[*unstructured.Unstructured](t, patch("/oapi/v1/users/noted", `"note":"left"`), http.StatusOK)
	assert.Equal(t, map[string]string{"note": "left", "sekisho/disabled": "true"}, disabled.GetAnnotations())
}

func (s apiClient) largeGroup(t *testing.T) {
	// With the source of each membership, the group is over the limit on a request.
	const parts, each = 2, 600
	for part := range parts {
		group := &mapperv1.Group{Metadata: &commonv1.ObjectMeta{Name: "large"}}
		for i := range each {
			user := fmt.Sprint("member-", part, "-", i)
			group.Users = append(group.Users, user)
			group.Memberships = append(group.Memberships, &mapperv1.Membership{User: user, Identities: []string{"p:" + strings.Repeat("x", 900)}})
		}
		_, err := s.Mapper(t).ImportDirectory(t.Context(), &mapperv1.ImportDirectoryRequest{
			Records: []*mapperv1.DirectoryRecord{{Record: &mapperv1.DirectoryRecord_Group{Group: group}}},
		})
		require.NoError(t, err)
	}
	resp := s.send(t, http.MethodPatch, "/oapi/v1/groups/large", `[{"op":"add","path":"/users/-","value":"new"}]`, "Content-Type", "application/json-patch+json")
	assert.Len(t, h.Decode[struct{ Users []string }](t, resp, http.StatusOK).Users, parts*each+1)
}
