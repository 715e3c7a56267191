package adminapi

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/discovery"
	"k8s.io/client-go/dynamic"
	"k8s.io/client-go/rest"

	"github.com/sekisho/sekisho/test/internal/flows"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

const (
	userAPIRoot  = "/apis/user.openshift.io/v1"
	oauthAPIRoot = "/apis/oauth.openshift.io/v1"
)

// apiClient calls a server's APIs with one token.
type apiClient struct {
	*h.Server
	token string
}

func kubeConfig(s *h.Server, token string) *rest.Config {
	return &rest.Config{
		Host:            s.URL,
		BearerToken:     token,
		QPS:             -1,
		TLSClientConfig: rest.TLSClientConfig{CAFile: s.Dir.Serving().CA},
	}
}

// resource returns client-go's dynamic client for a resource and its group, such as "users.user".
func (s apiClient) resource(name string) dynamic.ResourceInterface {
	plural, group, _ := strings.Cut(name, ".")
	return dynamic.NewForConfigOrDie(kubeConfig(s.Server, s.token)).
		Resource(schema.GroupVersionResource{Group: group + ".openshift.io", Version: "v1", Resource: plural})
}

// send makes a request with the client's token. The headers are pairs of name and value.
func (s apiClient) send(t *testing.T, method, path, body string, header ...string) h.Response {
	t.Helper()
	return s.Do(t, h.Request{Method: method, Path: path, Body: body, Token: s.token}.WithHeader(header...))
}

func (s apiClient) create(t *testing.T, path, body string) *unstructured.Unstructured {
	t.Helper()
	return h.Decode[*unstructured.Unstructured](t, s.send(t, http.MethodPost, path, body), http.StatusCreated)
}

func TestOpenShiftAPI(t *testing.T) {
	t.Parallel()
	server := h.Start(t, h.Setup{})
	s := apiClient{Server: server, token: server.Token(t, "admin")}
	t.Run("discovery", s.discovery)
	t.Run("life cycle", s.lifeCycle)
	t.Run("paging", s.paging)
	t.Run("patches", s.patches)
	t.Run("own tokens", s.ownTokens)
	t.Run("tables", s.tables)
	t.Run("bad requests", s.badRequests)
	t.Run("causes", s.causes)
	t.Run("annotations", s.annotations)
	t.Run("a large group", s.largeGroup)
}

func (s apiClient) discovery(t *testing.T) {
	client := discovery.NewDiscoveryClientForConfigOrDie(kubeConfig(s.Server, s.token))
	_, lists, err := client.ServerGroupsAndResources()
	require.NoError(t, err)
	verbs := map[string]string{}
	for _, list := range lists {
		for _, resource := range list.APIResources {
			verbs[resource.Name] = strings.Join(resource.Verbs, " ")
		}
	}
	const all = "create delete get list patch update"
	assert.Equal(t, map[string]string{
		"users":                     all,
		"identities":                all,
		"groups":                    all,
		"oauthclients":              all,
		"oauthclientauthorizations": all,
		"useridentitymappings":      "create delete get patch update",
		"selfsubjectreviews":        "create",
		"tokenreviews":              "create",
		"statuses":                  "",
		"oauthaccesstokens":         "delete get list",
		"useroauthaccesstokens":     "delete get list",
	}, verbs)
	_, err = client.OpenAPISchema()
	require.NoError(t, err)
	paths, err := client.OpenAPIV3().Paths()
	require.NoError(t, err)
	document, err := paths[oauthAPIRoot[1:]].Schema("application/json")
	require.NoError(t, err)
	const mergedList = `"redirectURIs":{"type":"array","items":{"type":"string"},"x-kubernetes-patch-strategy":"merge"}`
	assert.Contains(t, string(document), mergedList)

	_, err = s.resource("users.user").Watch(t.Context(), metav1.ListOptions{})
	assert.True(t, apierrors.IsMethodNotSupported(err), err)
	require.ErrorContains(t, err, "watch")
}

func (s apiClient) lifeCycle(t *testing.T) {
	owner := s.create(t, userAPIRoot+"/users", `{"metadata":{"name":"owner"}}`)
	s.create(t, userAPIRoot+"/identities", `{"providerName":"p","providerUserName":"linked"}`)
	ctx := t.Context()
	dryRun := []string{metav1.DryRunAll}
	objects := map[string]string{
		"users.user":         `"kind":"User","metadata":{"name":"山田 a+b"},"fullName":"Y"`,
		"identities.user":    `"kind":"Identity","providerName":"p","providerUserName":"q"`,
		"groups.user":        `"kind":"Group","metadata":{"name":"p:g"},"users":["a"]`,
		"oauthclients.oauth": `"kind":"OAuthClient","metadata":{"name":"c"},"secret":"s"`,

		"useridentitymappings.user": `"kind":"UserIdentityMapping",
			"identity":{"name":"p:linked"},"user":{"name":"owner"}`,
		"oauthclientauthorizations.oauth": `"kind":"OAuthClientAuthorization",
			"clientName":"app","userName":"owner","scopes":["user:info"],"userUID":"` + string(owner.GetUID()) + `"`,
	}
	for name, fields := range objects {
		t.Run(name, func(t *testing.T) {
			client := s.resource(name)
			given := &unstructured.Unstructured{}
			require.NoError(t, given.UnmarshalJSON([]byte("{"+fields+"}")))
			_, err := client.Create(ctx, given, metav1.CreateOptions{DryRun: dryRun})
			require.NoError(t, err)
			made, err := client.Create(ctx, given, metav1.CreateOptions{FieldValidation: "Strict"})
			require.NoError(t, err)
			_, err = client.Create(ctx, given, metav1.CreateOptions{})
			assert.True(t, apierrors.IsAlreadyExists(err), err)

			changed := made.DeepCopy()
			changed.SetLabels(map[string]string{"a": "b"})
			tried, err := client.Update(ctx, changed, metav1.UpdateOptions{DryRun: dryRun})
			require.NoError(t, err)
			assert.Equal(t, made.GetResourceVersion(), tried.GetResourceVersion())
			patch := []byte(`{"metadata":{"labels":{"c":"d"}}}`)
			_, err = client.Patch(ctx, made.GetName(), types.MergePatchType, patch, metav1.PatchOptions{DryRun: dryRun})
			require.NoError(t, err)
			require.NoError(t, client.Delete(ctx, made.GetName(), metav1.DeleteOptions{DryRun: dryRun}))
			got, err := client.Get(ctx, made.GetName(), metav1.GetOptions{})
			require.NoError(t, err)
			assert.Equal(t, made, got)

			_, err = client.Update(ctx, changed, metav1.UpdateOptions{FieldValidation: "Strict"})
			require.NoError(t, err)
			_, err = client.Update(ctx, changed, metav1.UpdateOptions{})
			assert.True(t, apierrors.IsConflict(err), err)
			oldVersion := metav1.NewRVDeletionPrecondition(made.GetResourceVersion())
			otherUID := metav1.NewPreconditionDeleteOptions("other")
			for _, stale := range []*metav1.DeleteOptions{oldVersion, otherUID} {
				assert.True(t, apierrors.IsConflict(client.Delete(ctx, made.GetName(), *stale)))
			}
			sameUID := metav1.NewPreconditionDeleteOptions(string(made.GetUID()))
			require.NoError(t, client.Delete(ctx, made.GetName(), *sameUID))
			_, err = client.Get(ctx, made.GetName(), metav1.GetOptions{})
			assert.True(t, apierrors.IsNotFound(err), err)
		})
	}
}

func (s apiClient) paging(t *testing.T) {
	// More than a service puts in a page.
	const total = 1200
	const batch = 400
	for start := 0; start < total; start += batch {
		records := make([]string, batch)
		for i := range records {
			records[i] = fmt.Sprintf(`{"user":{"metadata":{"name":"many-%04d","labels":{"many":"yes"}}}}`, start+i)
		}
		body := `{"records":[` + strings.Join(records, ",") + `]}`
		require.Equal(t, http.StatusOK, s.send(t, http.MethodPost, "/v1/directory:import", body).Status)
	}
	list := func(options metav1.ListOptions) *unstructured.UnstructuredList {
		options.LabelSelector = "many=yes"
		page, err := s.resource("users.user").List(t.Context(), options)
		require.NoError(t, err)
		return page
	}
	all := list(metav1.ListOptions{})
	first := list(metav1.ListOptions{Limit: 1100})
	require.Len(t, all.Items, total)
	require.Len(t, first.Items, 1100)
	last := list(metav1.ListOptions{Limit: 1100, Continue: first.GetContinue()})
	assert.Equal(t, all.Items, append(first.Items, last.Items...))
	assert.Empty(t, all.GetContinue())
	assert.Empty(t, last.GetContinue())
	assert.Len(t, list(metav1.ListOptions{FieldSelector: "metadata.name=many-0007"}).Items, 1)
	none := s.send(t, http.MethodGet, "/oapi/v1/users?labelSelector=none", "")
	assert.JSONEq(t, `{"kind":"UserList","apiVersion":"v1","metadata":{},"items":[]}`, none.Body)
}

func (s apiClient) patches(t *testing.T) {
	made := s.create(t, oauthAPIRoot+"/oauthclients",
		`{"metadata":{"name":"patched"},"redirectURIs":["https://a/","https://b/"]}`)
	clients := s.resource("oauthclients.oauth")
	patch := func(kind types.PatchType, text string) (*unstructured.Unstructured, error) {
		return clients.Patch(t.Context(), "patched", kind, []byte(text), metav1.PatchOptions{})
	}
	uris := func(kind types.PatchType, text string) string {
		patched, err := patch(kind, text)
		require.NoError(t, err)
		return fmt.Sprint(patched.Object["redirectURIs"])
	}
	const strategic = `{
		"redirectURIs": ["https://c/"],
		"$deleteFromPrimitiveList/redirectURIs": ["https://b/"],
		"$setElementOrder/redirectURIs": ["https://a/", "https://c/"]}`
	assert.Equal(t, "[https://a/ https://c/]", uris(types.StrategicMergePatchType, strategic))
	assert.Equal(t, "[https://d/]", uris(types.MergePatchType, `{"redirectURIs":["https://d/"]}`))
	const add = `[{"op":"add","path":"/redirectURIs/-","value":"https://e/"}]`
	assert.Equal(t, "[https://d/ https://e/]", uris(types.JSONPatchType, add))

	_, err := patch(types.MergePatchType, `{"metadata":{"resourceVersion":"`+made.GetResourceVersion()+`"}}`)
	assert.True(t, apierrors.IsConflict(err), err)
	_, err = patch(types.MergePatchType, `{"metadata":{"name":"app"}}`)
	assert.True(t, apierrors.IsBadRequest(err), err)
	_, err = patch(types.ApplyYAMLPatchType, `{}`)
	assert.True(t, apierrors.IsUnsupportedMediaType(err), err)
	// Each copy doubles the list.
	const double = `{"op":"copy","from":"/redirectURIs","path":"/redirectURIs/-"},`
	exploding := "[" + strings.Repeat(double, 40) + `{"op":"remove","path":"/redirectURIs"}]`
	for _, invalid := range []struct {
		kind types.PatchType
		text string
	}{
		{kind: types.JSONPatchType, text: `[{"op":"test","path":"/kind","value":"User"}]`},
		{kind: types.JSONPatchType, text: `{"op":"add"}`},
		{kind: types.JSONPatchType, text: exploding},
		{kind: types.StrategicMergePatchType, text: `{"redirectURIs":[{"a":1}]}`},
		{kind: types.MergePatchType, text: `{"additionalSecrets":["s2"]}`},
	} {
		_, err = patch(invalid.kind, invalid.text)
		assert.True(t, apierrors.IsInvalid(err), "%.50s: %v", invalid.text, err)
	}

	const writers = 8
	var group errgroup.Group
	for i := range writers {
		group.Go(func() error {
			addLabel := fmt.Sprintf(`{"metadata":{"resourceVersion":null,"labels":{"l%d":"x"}}}`, i)
			_, err := patch(types.MergePatchType, addLabel)
			return err
		})
	}
	require.NoError(t, group.Wait())
	got, err := clients.Get(t.Context(), "patched", metav1.GetOptions{})
	require.NoError(t, err)
	assert.Len(t, got.GetLabels(), writers)
}

func (s apiClient) ownTokens(t *testing.T) {
	name := s.NewUser(t)
	user := apiClient{Server: s.Server, token: s.Token(t, name)}
	narrow := apiClient{Server: s.Server, token: s.Token(t, name, "scope", "user:check-access")}
	owners := func(as apiClient, resource string) (names []string) {
		list, err := as.resource(resource).List(t.Context(), metav1.ListOptions{})
		require.NoError(t, err)
		for _, item := range list.Items {
			names = append(names, fmt.Sprint(item.Object["userName"]))
		}
		return names
	}
	assert.Equal(t, []string{name, name}, owners(user, "oauthaccesstokens.oauth"))
	assert.Equal(t, []string{"admin"}, owners(s, "useroauthaccesstokens.oauth"))
	assert.Subset(t, owners(s, "oauthaccesstokens.oauth"), []string{"admin", name})

	own := oauthAPIRoot + "/useroauthaccesstokens/"
	assert.Equal(t, http.StatusOK, s.send(t, http.MethodGet, own+flows.TokenName(s.token), "").Status)
	assert.Equal(t, http.StatusOK, user.send(t, http.MethodGet, own+flows.TokenName(narrow.token), "").Status)
	assert.Equal(t, http.StatusOK, user.send(t, http.MethodGet, userAPIRoot+"/users/"+name, "").Status)
	pasted := user.send(t, http.MethodGet, own+user.token, "")
	assert.Equal(t, http.StatusNotFound, pasted.Status)
	assert.NotContains(t, pasted.Body, user.token, "a pasted token is not repeated")
	logout := narrow.send(t, http.MethodDelete, own+flows.TokenName(narrow.token), "", "User-Agent", "ancient/1")
	assert.Equal(t, http.StatusOK, logout.Status)
	assert.False(t, s.Accepts(t, narrow.token))
	notLogout := s.send(t, http.MethodDelete, userAPIRoot+"/users/"+flows.TokenName(s.token), "",
		"User-Agent", "ancient/1")
	assert.Equal(t, http.StatusForbidden, notLogout.Status)
}
