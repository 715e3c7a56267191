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

// apiClient is a server and its administrator's token.
type apiClient struct {
	*h.Server
	admin string
}

func kubeConfig(s *h.Server, token string) *rest.Config {
	return &rest.Config{Host: s.URL, BearerToken: token, QPS: -1, TLSClientConfig: rest.TLSClientConfig{CAFile: s.Dir.Serving().CA}}
}

// resource takes a name like "users.user".
func (s apiClient) resource(name string) dynamic.ResourceInterface {
	plural, group, _ := strings.Cut(name, ".")
	return dynamic.NewForConfigOrDie(kubeConfig(s.Server, s.admin)).
		Resource(schema.GroupVersionResource{Group: group + ".openshift.io", Version: "v1", Resource: plural})
}

func (s apiClient) send(t *testing.T, method, path, body string, header ...string) h.Response {
	t.Helper()
	headers := map[string]string{}
	for name, values := range h.Values(header...) {
		headers[name] = values[0]
	}
	return s.Do(t, h.Request{Method: method, Path: path, Body: body, Token: s.admin, Header: headers})
}

func (s apiClient) create(t *testing.T, path, body string) *unstructured.Unstructured {
	t.Helper()
	return h.Decode[*unstructured.Unstructured](t, s.send(t, http.MethodPost, path, body), http.StatusCreated)
}

func TestOpenShiftAPI(t *testing.T) {
	t.Parallel()
	server := h.Start(t, h.Setup{})
	s := apiClient{server, server.Token(t, "admin")}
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
	client := discovery.NewDiscoveryClientForConfigOrDie(kubeConfig(s.Server, s.admin))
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
		"users": all, "identities": all, "groups": all, "oauthclients": all, "oauthclientauthorizations": all,
		"useridentitymappings": "create delete get patch update", "selfsubjectreviews": "create", "tokenreviews": "create", "statuses": "",
		"oauthaccesstokens": "delete get list", "useroauthaccesstokens": "delete get list",
	}, verbs)
	_, err = client.OpenAPISchema()
	require.NoError(t, err)
	paths, err := client.OpenAPIV3().Paths()
	require.NoError(t, err)
	document, err := paths[oauthAPIRoot[1:]].Schema("application/json")
	require.NoError(t, err)
	assert.Contains(t, string(document), `"redirectURIs":{"type":"array","items":{"type":"string"},"x-kubernetes-patch-strategy":"merge"}`)

	_, err = s.resource("users.user").Watch(t.Context(), metav1.ListOptions{})
	assert.True(t, apierrors.IsMethodNotSupported(err), err)
	require.ErrorContains(t, err, "watch")
}

func (s apiClient) lifeCycle(t *testing.T) {
	owner := s.create(t, userAPIRoot+"/users", `{"metadata":{"name":"owner"}}`)
	s.create(t, userAPIRoot+"/identities", `{"providerName":"p","providerUserName":"linked"}`)
	ctx, dry := t.Context(), []string{metav1.DryRunAll}
	for name, fields := range map[string]string{
		"users.user":                      `"kind":"User","metadata":{"name":"山田 a+b"},"fullName":"Y"`,
		"identities.user":                 `"kind":"Identity","providerName":"p","providerUserName":"q"`,
		"useridentitymappings.user":       `"kind":"UserIdentityMapping","identity":{"name":"p:linked"},"user":{"name":"owner"}`,
		"groups.user":                     `"kind":"Group","metadata":{"name":"p:g"},"users":["a"]`,
		"oauthclients.oauth":              `"kind":"OAuthClient","metadata":{"name":"c"},"secret":"s"`,
		"oauthclientauthorizations.oauth": `"kind":"OAuthClientAuthorization","clientName":"app","userName":"owner","scopes":["user:info"],"userUID":"` + string(owner.GetUID()) + `"`,
	} {
		t.Run(name, func(t *testing.T) {
			client, given := s.resource(name), &unstructured.Unstructured{}
			require.NoError(t, given.UnmarshalJSON([]byte("{"+fields+"}")))
			_, err := client.Create(ctx, given, metav1.CreateOptions{DryRun: dry})
			require.NoError(t, err)
			made, err := client.Create(ctx, given, metav1.CreateOptions{FieldValidation: "Strict"})
			require.NoError(t, err)
			_, err = client.Create(ctx, given, metav1.CreateOptions{})
			assert.True(t, apierrors.IsAlreadyExists(err), err)

			changed := made.DeepCopy()
			changed.SetLabels(map[string]string{"a": "b"})
			tried, err := client.Update(ctx, changed, metav1.UpdateOptions{DryRun: dry})
			require.NoError(t, err)
			assert.Equal(t, made.GetResourceVersion(), tried.GetResourceVersion())
			_, err = client.Patch(ctx, made.GetName(), types.MergePatchType, []byte(`{"metadata":{"labels":{"c":"d"}}}`), metav1.PatchOptions{DryRun: dry})
			require.NoError(t, err)
			require.NoError(t, client.Delete(ctx, made.GetName(), metav1.DeleteOptions{DryRun: dry}))
			got, err := client.Get(ctx, made.GetName(), metav1.GetOptions{})
			require.NoError(t, err)
			assert.Equal(t, made, got)

			_, err = client.Update(ctx, changed, metav1.UpdateOptions{FieldValidation: "Strict"})
			require.NoError(t, err)
			_, err = client.Update(ctx, changed, metav1.UpdateOptions{})
			assert.True(t, apierrors.IsConflict(err), err)
			for _, stale := range []*metav1.DeleteOptions{metav1.NewRVDeletionPrecondition(made.GetResourceVersion()), metav1.NewPreconditionDeleteOptions("other")} {
				assert.True(t, apierrors.IsConflict(client.Delete(ctx, made.GetName(), *stale)))
			}
			require.NoError(t, client.Delete(ctx, made.GetName(), *metav1.NewPreconditionDeleteOptions(string(made.GetUID()))))
			_, err = client.Get(ctx, made.GetName(), metav1.GetOptions{})
			assert.True(t, apierrors.IsNotFound(err), err)
		})
	}
}

func (s apiClient) paging(t *testing.T) {
	// More than a service puts in a page.
	const total, batch = 1200, 400
	for start := 0; start < total; start += batch {
		records := make([]string, batch)
		for i := range records {
			records[i] = fmt.Sprintf(`{"user":{"metadata":{"name":"many-%04d","labels":{"many":"yes"}}}}`, start+i)
		}
		require.Equal(t, http.StatusOK, s.send(t, http.MethodPost, "/v1/directory:import", `{"records":[`+strings.Join(records, ",")+`]}`).Status)
	}
	list := func(options metav1.ListOptions) *unstructured.UnstructuredList {
		options.LabelSelector = "many=yes"
		page, err := s.resource("users.user").List(t.Context(), options)
		require.NoError(t, err)
		return page
	}
	all, first := list(metav1.ListOptions{}), list(metav1.ListOptions{Limit: 1100})
	require.Len(t, all.Items, total)
	require.Len(t, first.Items, 1100)
	last := list(metav1.ListOptions{Limit: 1100, Continue: first.GetContinue()})
	assert.Equal(t, all.Items, append(first.Items, last.Items...))
	assert.Empty(t, all.GetContinue()+last.GetContinue())
	assert.Len(t, list(metav1.ListOptions{FieldSelector: "metadata.name=many-0007"}).Items, 1)
	assert.JSONEq(t, `{"kind":"UserList","apiVersion":"v1","metadata":{},"items":[]}`, s.send(t, http.MethodGet, "/oapi/v1/users?labelSelector=none", "").Body)
}

func (s apiClient) patches(t *testing.T) {
	made := s.create(t, oauthAPIRoot+"/oauthclients", `{"metadata":{"name":"patched"},"redirectURIs":["https://a/","https://b/"]}`)
	clients := s.resource("oauthclients.oauth")
	patch := func(kind types.PatchType, text string) (*unstructured.Unstructured, error) {
		return clients.Patch(t.Context(), "patched", kind, []byte(text), metav1.PatchOptions{})
	}
	uris := func(kind types.PatchType, text string) string {
		patched, err := patch(kind, text)
		require.NoError(t, err)
		return fmt.Sprint(patched.Object["redirectURIs"])
	}
	assert.Equal(t, "[https://a/ https://c/]", uris(types.StrategicMergePatchType, `{"redirectURIs":["https://c/"],
		"$deleteFromPrimitiveList/redirectURIs":["https://b/"],"$setElementOrder/redirectURIs":["https://a/","https://c/"]}`))
	assert.Equal(t, "[https://d/]", uris(types.MergePatchType, `{"redirectURIs":["https://d/"]}`))
	assert.Equal(t, "[https://d/ https://e/]", uris(types.JSONPatchType, `[{"op":"add","path":"/redirectURIs/-","value":"https://e/"}]`))

	_, err := patch(types.MergePatchType, `{"metadata":{"resourceVersion":"`+made.GetResourceVersion()+`"}}`)
	assert.True(t, apierrors.IsConflict(err), err)
	_, err = patch(types.MergePatchType, `{"metadata":{"name":"app"}}`)
	assert.True(t, apierrors.IsBadRequest(err), err)
	_, err = patch(types.ApplyYAMLPatchType, `{}`)
	assert.True(t, apierrors.IsUnsupportedMediaType(err), err)
	for text, kind := range map[string]types.PatchType{
		`[{"op":"test","path":"/kind","value":"User"}]`: types.JSONPatchType,
		`{"op":"add"}`:                 types.JSONPatchType,
		`{"redirectURIs":[{"a":1}]}`:   types.StrategicMergePatchType,
		`{"additionalSecrets":["s2"]}`: types.MergePatchType,
		"[" + strings.Repeat(`{"op":"copy","from":"/redirectURIs","path":"/redirectURIs/-"},`, 40) + `{"op":"remove","path":"/redirectURIs"}]`: types.JSONPatchType,
	} {
		_, err = patch(kind, text)
		assert.True(t, apierrors.IsInvalid(err), "%.50s: %v", text, err)
	}

	const rivals = 8
	var group errgroup.Group
	for i := range rivals {
		group.Go(func() error {
			_, err := patch(types.MergePatchType, fmt.Sprintf(`{"metadata":{"resourceVersion":null,"labels":{"l%d":"x"}}}`, i))
			return err
		})
	}
	require.NoError(t, group.Wait())
	got, err := clients.Get(t.Context(), "patched", metav1.GetOptions{})
	require.NoError(t, err)
	assert.Len(t, got.GetLabels(), rivals)
}

func (s apiClient) ownTokens(t *testing.T) {
	name := s.NewUser(t)
	user, narrow := apiClient{s.Server, s.Token(t, name)}, apiClient{s.Server, s.Token(t, name, "scope", "user:check-access")}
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
	assert.Equal(t, http.StatusOK, s.send(t, http.MethodGet, own+flows.TokenName(s.admin), "").Status)
	assert.Equal(t, http.StatusOK, user.send(t, http.MethodGet, own+flows.TokenName(narrow.admin), "").Status)
	assert.Equal(t, http.StatusOK, user.send(t, http.MethodGet, userAPIRoot+"/users/"+name, "").Status)
	assert.NotContains(t, user.send(t, http.MethodGet, own+user.admin, "").Body, user.admin, "a pasted token is not repeated")
	assert.Equal(t, http.StatusOK, narrow.send(t, http.MethodDelete, own+flows.TokenName(narrow.admin), "", "User-Agent", "ancient/1").Status)
	assert.False(t, s.Accepts(t, narrow.admin))
	notLogout := s.send(t, http.MethodDelete, userAPIRoot+"/users/"+flows.TokenName(s.admin), "", "User-Agent", "ancient/1")
	assert.Equal(t, http.StatusForbidden, notLogout.Status)
}
