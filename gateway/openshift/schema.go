package openshift

import (
	"maps"
	"reflect"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// jsonSchema is an OpenAPI schema, with Kubernetes' extensions.
type jsonSchema struct {
	Type                 string                    `json:"type"`
	Properties           map[string]*jsonSchema    `json:"properties,omitempty"`
	AdditionalProperties *jsonSchema               `json:"additionalProperties,omitempty"`
	Items                *jsonSchema               `json:"items,omitempty"`
	PatchStrategy        string                    `json:"x-kubernetes-patch-strategy,omitempty"`
	PatchMergeKey        string                    `json:"x-kubernetes-patch-merge-key,omitempty"`
	Kinds                []metav1.GroupVersionKind `json:"x-kubernetes-group-version-kind,omitempty"`
}

// schemaOf describes the JSON of a Go type.
func schemaOf(t reflect.Type) *jsonSchema {
	if t == reflect.TypeFor[metav1.Time]() {
		return &jsonSchema{Type: "string"}
	}
	switch t.Kind() {
	case reflect.String:
		return &jsonSchema{Type: "string"}
	case reflect.Bool:
		return &jsonSchema{Type: "boolean"}
	case reflect.Pointer:
		return schemaOf(t.Elem())
	case reflect.Slice:
		return &jsonSchema{Type: "array", Items: schemaOf(t.Elem())}
	case reflect.Map:
		return &jsonSchema{Type: "object", AdditionalProperties: schemaOf(t.Elem())}
	case reflect.Struct:
		return &jsonSchema{Type: "object", Properties: propertiesOf(t)}
	default:
		return &jsonSchema{Type: "integer"}
	}
}

func propertiesOf(structType reflect.Type) map[string]*jsonSchema {
	properties := map[string]*jsonSchema{}
	for field := range structType.Fields() {
		// TypeMeta is the only embedded struct whose fields JSON inlines.
		if field.Anonymous && field.Type == reflect.TypeFor[metav1.TypeMeta]() {
			maps.Copy(properties, propertiesOf(field.Type))
			continue
		}
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		if name == "" || name == "-" {
			continue
		}
		property := schemaOf(field.Type)
		property.PatchStrategy = field.Tag.Get("patchStrategy")
		property.PatchMergeKey = field.Tag.Get("patchMergeKey")
		properties[name] = property
	}
	return properties
}
