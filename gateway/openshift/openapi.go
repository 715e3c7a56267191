package openshift

import (
	"net/http"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sekisho/sekisho/gateway/internal/respond"
)

// openAPIV3 is as much of OpenAPI 3 as kubectl needs. kubectl sends no file until it has read that the server
// validates fields, and it works out patches and "explain" from the schemas.
type openAPIV3 struct {
	Version string      `json:"openapi"`
	Info    openAPIInfo `json:"info"`
	// Paths has the operations by path and then by method.
	Paths      map[string]map[string]operation `json:"paths"`
	Components components                      `json:"components"`
}

type openAPIInfo struct {
	Title   string `json:"title"`
	Version string `json:"version"`
}

var apiInfo = openAPIInfo{Title: "Sekisho", Version: "v1"}

type components struct {
	Schemas map[string]*jsonSchema `json:"schemas"`
}

type operation struct {
	Kind       metav1.GroupVersionKind `json:"x-kubernetes-group-version-kind"`
	Parameters []parameter             `json:"parameters,omitempty"`
	Body       *payload                `json:"requestBody,omitempty"`
	Responses  map[string]payload      `json:"responses"`
}

type parameter struct {
	Name     string     `json:"name"`
	In       string     `json:"in"`
	Required bool       `json:"required,omitempty"`
	Schema   jsonSchema `json:"schema"`
}

// payload describes a request's body or a response. The keys of Content are media types.
type payload struct {
	Description string              `json:"description"`
	Content     map[string]struct{} `json:"content,omitempty"`
}

// openAPIIndex is the document at /openapi/v3, which links to the document of each group.
type openAPIIndex struct {
	Paths map[string]openAPILink `json:"paths"`
}

type openAPILink struct {
	ServerRelativeURL string `json:"serverRelativeURL"`
}

// openAPIV2 is an empty document of OpenAPI 2.
type openAPIV2 struct {
	Version string      `json:"swagger"`
	Info    openAPIInfo `json:"info"`
	Paths   struct{}    `json:"paths"`
}

var (
	queryParameters = map[verb][]string{
		verbList:   {"limit", "continue", "labelSelector", "fieldSelector"},
		verbCreate: {"dryRun", "fieldValidation"},
		verbUpdate: {"dryRun", "fieldValidation"},
		verbPatch:  {"dryRun", "fieldValidation"},
		verbDelete: {"dryRun"},
	}
	bodyTypes = map[verb][]string{
		verbCreate: {jsonType, yamlType},
		verbUpdate: {jsonType, yamlType},
		verbPatch:  patchTypes,
	}
)

func (a *API) mountOpenAPI(mux *http.ServeMux) {
	byGroup := map[string]*openAPIV3{}
	for _, resource := range a.resources {
		info := resource.describe()
		if byGroup[info.Group] == nil {
			byGroup[info.Group] = newOpenAPIV3()
		}
		byGroup[info.Group].add(info)
	}
	index := openAPIIndex{Paths: map[string]openAPILink{}}
	for group, document := range byGroup {
		path := groupRoot(group).path
		publish(mux, "/openapi/v3"+path, document)
		index.Paths[strings.TrimPrefix(path, "/")] = openAPILink{ServerRelativeURL: "/openapi/v3" + path}
	}
	publish(mux, "/openapi/v3", index)
	mux.HandleFunc("GET /openapi/v2", serveOpenAPIV2)
}

// serveOpenAPIV2 serves an empty document. kubectl checks a List against version 2, and passes the kinds that are not
// in it.
func serveOpenAPIV2(w http.ResponseWriter, r *http.Request) {
	const version = "2.0"
	if !strings.Contains(r.Header.Get("Accept"), "protobuf") {
		respond.JSON(w, http.StatusOK, openAPIV2{Version: version, Info: apiInfo})
		return
	}
	// As protobuf, the document has only its first field, which is the version.
	const versionField = 1
	document := protowire.AppendTag(nil, versionField, protowire.BytesType)
	document = protowire.AppendString(document, version)
	respond.Bytes(w, http.StatusOK, "application/com.github.proto-openapi.spec.v2.v1.0+protobuf", document)
}

func newOpenAPIV3() *openAPIV3 {
	return &openAPIV3{
		Version:    "3.0.0",
		Info:       apiInfo,
		Paths:      map[string]map[string]operation{},
		Components: components{Schemas: map[string]*jsonSchema{}},
	}
}

// add describes a resource's object and its operations.
func (d *openAPIV3) add(info resourceInfo) {
	kind := metav1.GroupVersionKind{Group: info.Group, Version: "v1", Kind: info.Kind}
	object := schemaOf(info.objectType)
	object.Kinds = []metav1.GroupVersionKind{kind}
	d.Components.Schemas[info.Kind] = object

	for _, verb := range info.verbs {
		path := groupRoot(info.Group).path + "/" + info.Plural
		if verb.onObject {
			path += "/{name}"
		}
		if d.Paths[path] == nil {
			d.Paths[path] = map[string]operation{}
		}
		d.Paths[path][strings.ToLower(verb.method)] = newOperation(kind, verb)
	}
}

func newOperation(kind metav1.GroupVersionKind, verb verb) operation {
	text := jsonSchema{Type: "string"}
	op := operation{Kind: kind, Responses: map[string]payload{"default": {Description: "The result, or a Status."}}}
	if verb.onObject {
		op.Parameters = append(op.Parameters, parameter{Name: "name", In: "path", Required: true, Schema: text})
	}
	for _, name := range queryParameters[verb] {
		op.Parameters = append(op.Parameters, parameter{Name: name, In: "query", Schema: text})
	}
	if mediaTypes, ok := bodyTypes[verb]; ok {
		op.Body = &payload{Description: "What to " + verb.name + ".", Content: map[string]struct{}{}}
		for _, mediaType := range mediaTypes {
			op.Body.Content[mediaType] = struct{}{}
		}
	}
	return op
}
