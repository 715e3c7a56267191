// Package kube converts Sekisho's resources to and from OpenShift's API objects, and gives their table columns.
// The gateway serves resources in this form, and the command prints, imports and exports them in it.
//
// A field that OpenShift lacks is carried in an annotation that starts with "sekisho/". It cannot be an extra JSON
// field, because a client built on OpenShift's types would drop that between a GET and a PUT.
package kube

import (
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"
)

// The API groups. Each has only the version "v1".
const (
	UserGroup  = "user.openshift.io"
	OAuthGroup = "oauth.openshift.io"
)

// Object is a pointer to one of this package's object types.
type Object interface {
	metav1.Object
	GetObjectKind() schema.ObjectKind
}

// Type describes a kind, without the Go types that Kind adds.
type Type struct {
	Group string
	Kind  string
	// Plural is the resource name in URLs, such as "users".
	Plural string
	// Columns are the headings of the kind's table.
	Columns []string
}

// Kind converts between a protobuf resource M and its OpenShift object O.
type Kind[M any, O Object] struct {
	Type
	// New returns an empty object to decode JSON into.
	New func() O
	// Decode converts an object to its resource. It is nil for a kind that cannot be written.
	Decode func(O) (M, error)
	// Cells returns the resource's row of the table, with one cell for each of Columns.
	Cells func(M) []string

	encode func(M) O
}

// Encode converts a resource to its object, with apiVersion and kind filled in.
func (k Kind[M, O]) Encode(resource M) O {
	object := k.encode(resource)
	object.GetObjectKind().SetGroupVersionKind(schema.GroupVersionKind{Group: k.Group, Version: "v1", Kind: k.Kind})
	return object
}
