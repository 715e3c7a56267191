package openshift

import (
	"net/http"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sekisho/sekisho/gateway/internal/respond"
	"github.com/sekisho/sekisho/internal/kube"
)

// publish serves a document that is the same on every server, and so needs no token.
func publish[T any](mux *http.ServeMux, path string, document T) {
	handler := func(w http.ResponseWriter, _ *http.Request) { respond.JSON(w, http.StatusOK, document) }
	mux.HandleFunc("GET "+path, handler)
	mux.HandleFunc("GET "+path+"/{$}", handler)
}

func v1Type(kind string) metav1.TypeMeta { return metav1.TypeMeta{Kind: kind, APIVersion: "v1"} }

// mountDiscovery serves the documents from which oc and kubectl learn the groups, versions and resources.
func (a *API) mountDiscovery(mux *http.ServeMux) {
	for root, resources := range a.resourcesByRoot() {
		publish(mux, root.path, metav1.APIResourceList{
			TypeMeta:     v1Type("APIResourceList"),
			GroupVersion: root.apiVersion,
			APIResources: resources,
		})
	}

	list := metav1.APIGroupList{TypeMeta: v1Type("APIGroupList")}
	for _, name := range []string{kube.UserGroup, kube.OAuthGroup, authenticationGroup} {
		version := metav1.GroupVersionForDiscovery{GroupVersion: groupRoot(name).apiVersion, Version: "v1"}
		group := metav1.APIGroup{
			Name:             name,
			Versions:         []metav1.GroupVersionForDiscovery{version},
			PreferredVersion: version,
		}
		list.Groups = append(list.Groups, group)
		// A group says its kind only when it is a document of its own.
		group.TypeMeta = v1Type("APIGroup")
		publish(mux, "/apis/"+name, group)
	}
	publish(mux, "/apis", list)

	versions := metav1.APIVersions{
		TypeMeta:                   v1Type("APIVersions"),
		Versions:                   []string{"v1"},
		ServerAddressByClientCIDRs: []metav1.ServerAddressByClientCIDR{},
	}
	publish(mux, "/api", versions)
	publish(mux, "/oapi", versions)
}

func (a *API) resourcesByRoot() map[apiRoot][]metav1.APIResource {
	coreRoot := apiRoot{path: "/api/v1", apiVersion: "v1"}
	byRoot := map[apiRoot][]metav1.APIResource{
		groupRoot(authenticationGroup): {
			newAPIResource("selfsubjectreviews", "SelfSubjectReview", []string{"create"}),
			// The package tokenreview serves this one.
			newAPIResource("tokenreviews", "TokenReview", []string{"create"}),
		},
		// Without the core group, oc does not know the kind List. It takes an empty group for a failure, so this
		// one has an entry with no verbs.
		coreRoot: {newAPIResource("statuses", "Status", []string{})},
	}
	for _, resource := range a.resources {
		info := resource.describe()
		for _, root := range rootsOf(info.Group) {
			byRoot[root] = append(byRoot[root], newAPIResource(info.Plural, info.Kind, info.verbNames()))
		}
	}
	return byRoot
}

func newAPIResource(plural, kind string, verbs []string) metav1.APIResource {
	return metav1.APIResource{Name: plural, SingularName: strings.ToLower(kind), Kind: kind, Verbs: verbs}
}
