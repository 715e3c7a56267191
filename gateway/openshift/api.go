// Package openshift serves the part of OpenShift's API that is about users and tokens, for oc, kubectl and
// the scripts that people already have. The services authorize each call as the caller's own.
//
// A resource (resource.go) implements Kubernetes' verbs for one kind. The files kinds_user.go and kinds_oauth.go give
// each kind its RPCs, and the package internal/kube converts between protobuf messages and OpenShift's objects.
package openshift

import (
	"errors"
	"net/http"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sekisho/sekisho/gateway/internal/apiguard"
	"github.com/sekisho/sekisho/gateway/internal/respond"
	"github.com/sekisho/sekisho/internal/kube"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// API serves /api, /apis, /oapi and /openapi.
type API struct {
	mapper    selfGetter
	guard     *apiguard.Guard
	errors    respond.Errors
	resources []anyResource
}

// anyResource is a resource, whatever its type parameters.
type anyResource interface {
	describe() resourceInfo
	serve(*call) error
}

// apiRoot is a path that resources are served under, and the apiVersion that their objects have there.
type apiRoot struct {
	path       string
	apiVersion string
}

// legacyRoot is where OpenShift 3 served every kind.
var legacyRoot = apiRoot{path: "/oapi/v1", apiVersion: "v1"}

func groupRoot(group string) apiRoot {
	return apiRoot{path: "/apis/" + group + "/v1", apiVersion: group + "/v1"}
}

// rootsOf returns the two places where the kinds of an OpenShift group are served.
func rootsOf(group string) []apiRoot { return []apiRoot{groupRoot(group), legacyRoot} }

// New returns the API. It takes whole clients, since it uses most of their administrative RPCs.
func New(
	mapper mapperv1.IdentityMapperServiceClient,
	issuer issuerv1.TokenIssuerServiceClient,
	guard *apiguard.Guard,
	errs respond.Errors,
) *API {
	return &API{
		mapper: mapper,
		guard:  guard,
		errors: errs,
		resources: []anyResource{
			users(mapper),
			identities(mapper),
			mappings(mapper),
			groups(mapper),
			clients(issuer),
			tokens(issuer),
			ownTokens(issuer, mapper),
			grants(issuer),
		},
	}
}

// Mount adds the routes.
func (a *API) Mount(mux *http.ServeMux) {
	for _, resource := range a.resources {
		info := resource.describe()
		for _, root := range rootsOf(info.Group) {
			handler := a.handle(a.withCall(root, resource.serve))
			if info.namedByToken {
				handler = a.handleToken(a.withCall(root, resource.serve))
			}
			mux.HandleFunc(root.path+"/"+info.Plural, handler)
			mux.HandleFunc(root.path+"/"+info.Plural+"/{name}", handler)
		}
	}
	for _, root := range rootsOf(kube.UserGroup) {
		mux.HandleFunc("GET "+root.path+"/users/~", a.handle(a.withCall(root, a.getSelf)))
	}
	mux.HandleFunc("POST "+groupRoot(authenticationGroup).path+"/selfsubjectreviews", a.handle(a.reviewSelf))
	for _, prefix := range []string{"/api/", "/apis/", "/oapi/"} {
		mux.HandleFunc(prefix, a.handle(unknownResource))
	}
	a.mountDiscovery(mux)
	a.mountOpenAPI(mux)
}

// handlerFunc writes a successful response, or returns an error.
type handlerFunc func(http.ResponseWriter, *http.Request) error

// handle puts the guard in front of a handler, and writes its error.
func (a *API) handle(next handlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { a.serveGuarded(w, r, "", next) }
}

// handleToken is handle for a path that may name a token. The guard always lets a token revoke itself.
func (a *API) handleToken(next handlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { a.serveGuarded(w, r, r.PathValue("name"), next) }
}

func (a *API) serveGuarded(w http.ResponseWriter, r *http.Request, tokenName string, next handlerFunc) {
	if err := a.guard.Check(r, tokenName); err != nil {
		a.writeError(w, r, err)
		return
	}
	err := next(w, r)
	if err == nil {
		return
	}
	// A bad token is a 401 whatever else is wrong, even when no service has seen it.
	if status, ok := errors.AsType[*statusError](err); ok && status.local {
		if authErr := a.guard.Authenticate(r); authErr != nil {
			err = authErr
		}
	}
	a.writeError(w, r, err)
}

// unknownResource answers for projects and the rest of OpenShift. "oc login" carries on after the 404.
func unknownResource(http.ResponseWriter, *http.Request) error {
	return localError(http.StatusNotFound, metav1.StatusReasonNotFound,
		"the server could not find the requested resource")
}
