package adminapi

import (
	"io"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/test/internal/flows"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// routesAnswers is a route's status for: anonymous, a user, the user's user:info token, an administrator's
// user:info token, a service's certificate, an administrator's token, and the admin certificate.
// 200 stands for any success. What is asked for belongs to none of them.
type routesAnswers [7]int

var (
	routesAdmins     = routesAnswers{401, 403, 403, 403, 403, 200, 200}
	routesServices   = routesAnswers{401, 403, 403, 403, 200, 200, 200}
	routesSelf       = routesAnswers{401, 200, 200, 200, 403, 200, 200}
	routesOwnList    = routesAnswers{401, 200, 403, 403, 403, 200, 200}
	routesOwned      = routesAnswers{401, 404, 403, 403, 403, 200, 200}
	routesOwnersOnly = routesAnswers{401, 404, 403, 403, 403, 404, 404}
	routesPublic     = routesAnswers{200, 200, 200, 200, 200, 200, 200}
	routesUnknown    = routesAnswers{401, 404, 404, 404, 404, 404, 404}
	routesFullTokens = routesAnswers{401, 200, 403, 403, 401, 200, 401}
	routesUnserved   = routesAnswers{401, 405, 405, 405, 405, 405, 405}
)

// routesRow is a request, in which "{}" in the route stands for name.
type routesRow struct {
	name, body string
	want       routesAnswers
}

var routesOfVerbs = map[string]string{
	"list": "GET %", "create": "POST %", "get": "GET %/{}", "update": "PUT %/{}", "patch": "PATCH %/{}", "delete": "DELETE %/{}",
	"deletecollection": "DELETE %",
}

func routesOf(verb, collection string) string {
	return strings.Replace(routesOfVerbs[verb], "%", collection, 1)
}

// routesServed asks the server for its routes. It returns too those of a resource's that discovery leaves out.
func routesServed(t *testing.T, s *h.Server) (served, unserved []string) {
	t.Helper()
	roots := []string{"/api/v1", "/oapi/v1"}
	for _, group := range h.Decode[metav1.APIGroupList](t, s.Do(t, h.Request{Path: "/apis"}), http.StatusOK).Groups {
		for _, version := range group.Versions {
			roots = append(roots, "/apis/"+version.GroupVersion)
		}
	}
	for _, root := range roots {
		for _, resource := range h.Decode[metav1.APIResourceList](t, s.Do(t, h.Request{Path: root}), http.StatusOK).APIResources {
			for _, verb := range resource.Verbs {
				served = append(served, routesOf(verb, root+"/"+resource.Name))
			}
			for verb := range routesOfVerbs {
				if !slices.Contains(resource.Verbs, verb) && slices.Contains(resource.Verbs, "get") {
					unserved = append(unserved, routesOf(verb, root+"/"+resource.Name))
				}
			}
		}
	}
	variable := regexp.MustCompile(`\{[^}]*\}`)
	for path, operations := range readOpenAPIDocument(t, s).Paths {
		for method := range operations {
			served = append(served, strings.ToUpper(method)+" "+variable.ReplaceAllString(path, "{}"))
		}
	}
	return served, unserved
}

// routesMatrix makes the objects that the rows ask for.
func routesMatrix(t *testing.T, s apiClient) map[string]routesRow {
	t.Helper()
	token := s.Token(t, s.AddUser(t, "other"))
	uid, tokenName := s.Self(t, token).Metadata.UID, flows.TokenName(token)
	grant := func(client string) string {
		return `{"userName":"other","userUID":"` + uid + `","clientName":"` + client + `","scopes":["user:info"]}`
	}
	s.create(t, "/oapi/v1/users", `{"metadata":{"name":"spare"}}`)
	s.create(t, "/oapi/v1/identities", `{"providerName":"p","providerUserName":"free"}`)
	s.create(t, "/oapi/v1/groups", `{"metadata":{"name":"team"}}`)
	s.create(t, "/oapi/v1/oauthclients", `{"metadata":{"name":"wiki"}}`)
	s.create(t, "/oapi/v1/oauthclients", `{"metadata":{"name":"spare"}}`)
	s.create(t, "/oapi/v1/oauthclientauthorizations", grant("app"))

	const named, identity, mapping = `{"metadata":{"name":"new"}}`, `{"providerName":"p","providerUserName":"new"}`, `{"identity":{"name":"p:free"},"user":{"name":"other"}}`
	rows := map[string]routesRow{
		"GET " + h.SelfPath:    {want: routesSelf},
		"GET /oapi/v1/users/~": {want: routesSelf},
		"GET /v1/self":         {want: routesSelf},
		"POST /apis/authentication.k8s.io/v1/selfsubjectreviews": {want: routesSelf},
		"POST /v1/users/{}:disable":                              {"spare", "", routesAdmins},
		"POST /v1/users/{}:enable":                               {"spare", "", routesAdmins},
		"POST /v1/users/{}:revokeTokens":                         {"spare", "", routesAdmins},
		"POST /v1/clients/{}:rotateSecret":                       {"spare", "", routesAdmins},
		"POST /v1/keys:replace":                                  {"", `{"signing":true}`, routesAdmins},
		"GET /v1/backups/issuer":                                 {want: routesAdmins},
		"GET /v1/backups/directory":                              {want: routesAdmins},
		"POST /v1/directory:import":                              {"", "{}", routesAdmins},
		"POST /v1/clients:import":                                {"", "{}", routesAdmins},
		"POST /v1/tokens:review":                                 {"", `{"token":"` + token + `"}`, routesServices},
		"POST /v1/userAgentPolicy:check":                         {"", `{"verb":"GET"}`, routesServices},
	}
	for _, root := range []string{oauthAPIRoot, "/apis/authentication.k8s.io/v1", "/apis/authentication.k8s.io/v1beta1"} {
		rows["POST "+root+"/tokenreviews"] = routesRow{"", h.TokenReviewBody(token), routesServices}
		rows["POST "+root+"/tokenreviews/scope/{}"] = routesRow{"user:info", h.TokenReviewBody(token), routesServices}
	}
	for _, path := range []string{
		"/api", "/api/v1", "/oapi", "/oapi/v1", "/apis", "/apis/user.openshift.io", userAPIRoot, oauthAPIRoot,
		"/openapi/v2", "/openapi/v3", "/openapi/v3" + userAPIRoot, "/v1/openapi.json",
	} {
		rows["GET "+path] = routesRow{want: routesPublic}
	}
	for _, path := range []string{"/api/v1/pods", "/oapi/v1/projects", "/apis/project.openshift.io/v1/projects"} {
		rows["GET "+path] = routesRow{want: routesUnknown}
	}
	rows["GET /forward-auth"] = routesRow{want: routesFullTokens}
	type verbs = map[string]routesAnswers
	admins := verbs{"list": routesAdmins, "create": routesAdmins, "get": routesAdmins, "update": routesAdmins, "patch": routesAdmins, "delete": routesAdmins}
	unlisted := maps.Clone(admins)
	delete(unlisted, "list")
	// A patch begins with a read, which does not find someone else's.
	grants := verbs{"list": routesOwnList, "create": routesAdmins, "get": routesOwned, "update": routesAdmins, "patch": routesOwned, "delete": routesOwned}
	tokens := verbs{"list": routesOwnList, "get": routesOwned, "delete": routesOwned}
	add := func(collection, name, fresh string, answers verbs) {
		for verb, want := range answers {
			if verb != "patch" || !strings.HasPrefix(collection, "/v1/") {
				stored := s.send(t, http.MethodGet, collection+"/"+name, "").Body
				rows[routesOf(verb, collection)] = routesRow{name, map[string]string{"create": fresh, "update": stored, "patch": "{}"}[verb], want}
			}
		}
	}
	for _, root := range []string{userAPIRoot, "/oapi/v1", "/v1"} {
		add(root+"/users", "other", named, admins)
		add(root+"/identities", "htpasswd:other", identity, admins)
		add(root+"/groups", "team", named, admins)
	}
	for _, root := range []string{userAPIRoot, "/oapi/v1"} {
		add(root+"/useridentitymappings", "htpasswd:other", mapping, unlisted)
	}
	for _, root := range []string{oauthAPIRoot, "/oapi/v1"} {
		add(root+"/oauthclients", "wiki", named, admins)
		add(root+"/oauthclientauthorizations", "other:app", grant("wiki"), grants)
		add(root+"/oauthaccesstokens", tokenName, "", tokens)
		add(root+"/useroauthaccesstokens", tokenName, "", verbs{"list": routesOwnList, "get": routesOwnersOnly, "delete": routesOwnersOnly})
	}
	add("/v1/mappings", "htpasswd:other", mapping, unlisted)
	add("/v1/clients", "wiki", named, admins)
	add("/v1/grants", "other:app", `{"user":{"name":"other","uid":"`+uid+`"},"client":"wiki","scopes":["user:info"]}`, grants)
	add("/v1/tokens", tokenName, "", tokens)
	return rows
}

func TestRoutesAdmitOnlyTheirCallers(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{})
	admin, user, plain := s.Token(t, "admin"), s.NewUser(t), s.HTTP(t)
	callers := [...]h.Request{
		{Client: plain},
		{Client: plain, Token: s.Token(t, user)},
		{Client: plain, Token: s.Token(t, user, "scope", "user:info")},
		{Client: plain, Token: s.Token(t, "admin", "scope", "user:info")},
		{Client: s.HTTP(t, s.Certificate(t, pki.Service))},
		{Client: plain, Token: admin},
		{Client: s.HTTP(t, s.Certificate(t, pki.Admin))},
	}
	rows := routesMatrix(t, apiClient{s, admin})
	served, unserved := routesServed(t, s)
	require.NotEmpty(t, served)
	for _, route := range served {
		assert.Contains(t, slices.Collect(maps.Keys(rows)), route, "a served route needs a row")
	}
	for _, route := range unserved {
		rows[route] = routesRow{"other", "", routesUnserved}
	}

	for route, row := range rows {
		answers := func(header ...string) (got routesAnswers) {
			for i, caller := range callers {
				resp := s.Do(t, row.request(route, caller, header...))
				if got[i] = resp.Status; resp.Status == http.StatusCreated {
					got[i] = http.StatusOK
				}
				if row.want == routesOwnList && i == 1 {
					assert.NotContains(t, resp.Body, `"other"`, route)
				}
			}
			return got
		}
		assert.Equal(t, row.want, answers(), route)
		if row.want == routesPublic {
			continue
		}
		onlyCertificates := routesAnswers{401, 403, 403, 403, row.want[4], 403, row.want[6]}
		assert.Equal(t, onlyCertificates, answers("User-Agent", "ancient/1"), "%s by a refused agent", route)
		// Behind a proxy, the header is meant for the API there.
		if row.want != routesFullTokens {
			assert.Equal(t, routesAnswers{401, 403, 403, 403, 403, 403, 403}, answers("Impersonate-User", "other"), "%s as someone else", route)
		}
	}
}

func (row routesRow) request(route string, caller h.Request, header ...string) h.Request {
	method, path, _ := strings.Cut(route, " ")
	caller.Header = map[string]string{}
	// Dry runs keep each row from changing what the next one finds.
	switch {
	case path == "/forward-auth":
		caller.Header["X-Original-Method"] = method
	case !strings.HasPrefix(path, "/v1/"):
		path += "?dryRun=All"
	case method != http.MethodGet && !strings.Contains(path, ":"):
		path += "?validateOnly=true"
	}
	if method == http.MethodPatch {
		caller.Header["Content-Type"] = "application/merge-patch+json"
	}
	for name, values := range h.Values(header...) {
		caller.Header[name] = values[0]
	}
	caller.Method, caller.Path, caller.Body = method, strings.Replace(path, "{}", row.name, 1), row.body
	return caller
}

func TestCostlyBodiesAreOnlyForAdministrators(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{})
	user := s.Token(t, s.NewUser(t))
	// Neither parses, so a 400 shows that the gateway tried.
	large, yaml := strings.Repeat("[", 64<<10+1), map[string]string{"Content-Type": "application/yaml"}
	for token, want := range map[string]int{"": 401, "bad": 401, user: 403, s.Token(t, "admin"): 400} {
		for _, req := range []h.Request{
			{Path: "/v1/users", Body: large}, {Path: "/oapi/v1/users", Body: large}, {Path: h.TokenReviewPath, Body: large},
			{Path: "/oapi/v1/users", Body: "[", Header: yaml},
		} {
			req.Token = token
			assert.Equal(t, want, s.Do(t, req).Status, req.Path)
		}
	}

	// A proxy may pass on a small body without its length.
	logout, err := http.NewRequest(http.MethodDelete, s.URL+"/oapi/v1/oauthaccesstokens/"+flows.TokenName(user), io.NopCloser(strings.NewReader("{}")))
	require.NoError(t, err)
	logout.Header.Set("Authorization", "Bearer "+user)
	resp, err := s.HTTP(t).Do(logout)
	require.NoError(t, err)
	require.NoError(t, resp.Body.Close())
	assert.False(t, s.Accepts(t, user))
}
