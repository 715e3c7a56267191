package importexport

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"go.yaml.in/yaml/v3"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sekisho/sekisho/internal/kube"
)

// unused are the fields that OpenShift writes and that mean nothing here.
var unused = map[reflect.Type][]string{
	reflect.TypeFor[metav1.ObjectMeta](): {"resourceVersion", "managedFields", "ownerReferences", "initializers", "clusterName"},
	reflect.TypeFor[kube.Reference]():    {"kind", "apiVersion", "namespace", "resourceVersion", "fieldPath"},
}

// fill decodes a node as the type that its field has, so true and "true" are alike, and so are 42 and "42".
// An error never quotes a value, which may be a secret.
func fill(into reflect.Value, node *yaml.Node) error {
	switch node = cmp.Or(node.Alias, node); {
	case isNull(node):
		return nil
	case into.Kind() == reflect.Pointer:
		into.Set(reflect.New(into.Type().Elem()))
		return fill(into.Elem(), node)
	case into.Kind() == reflect.Slice:
		return fillList(into, node)
	case into.Kind() == reflect.Map, into.Kind() == reflect.Struct && into.Type() != reflect.TypeFor[metav1.Time]():
		return fillObject(into, node)
	case node.Kind != yaml.ScalarNode:
		return errors.New("must be a single value")
	case node.Style&yaml.TaggedStyle != 0 && node.Tag != "!!str":
		return errors.New(`has a YAML tag; put a value that starts with "!" in quotes`)
	}
	return fillScalar(into, node.Value)
}

var booleans = map[string]bool{"true": true, "yes": true, "on": true, "false": false, "no": false, "off": false}

func fillScalar(into reflect.Value, text string) error {
	switch into.Kind() {
	case reflect.String:
		into.SetString(text)
	case reflect.Bool:
		value, ok := booleans[strings.ToLower(text)]
		if !ok {
			return errors.New("must be true or false")
		}
		into.SetBool(value)
	case reflect.Struct:
		// PyYAML writes a space for the "T".
		text = strings.Replace(text, " ", "T", 1)
		value, err := time.Parse(time.RFC3339, text)
		if err != nil {
			value, err = time.Parse("2006-01-02T15:04:05Z0700", text)
		}
		if err != nil {
			return errors.New("must be a time like 2006-01-02T15:04:05Z")
		}
		into.Set(reflect.ValueOf(metav1.NewTime(value)))
	default:
		value, err := strconv.ParseInt(text, 10, 64)
		if err != nil || !into.CanInt() || into.OverflowInt(value) {
			return errors.New("must be a whole number, in range")
		}
		into.SetInt(value)
	}
	return nil
}

func fillList(into reflect.Value, node *yaml.Node) error {
	if node.Kind != yaml.SequenceNode {
		return errors.New("must be a list")
	}
	into.Set(reflect.MakeSlice(into.Type(), len(node.Content), len(node.Content)))
	for i, item := range node.Content {
		if err := fill(into.Index(i), item); err != nil {
			return fmt.Errorf("item %d: %w", i+1, err)
		}
	}
	return nil
}

func fillObject(into reflect.Value, node *yaml.Node) error {
	if node.Kind != yaml.MappingNode {
		return errors.New("must be a mapping")
	}
	if err := checkKeysDiffer(node); err != nil {
		return err
	}
	if into.Kind() == reflect.Map {
		into.Set(reflect.MakeMap(into.Type()))
	}
	for key, value := range pairs(node) {
		var err error
		if into.Kind() == reflect.Map {
			entry := reflect.New(into.Type().Elem()).Elem()
			err = fill(entry, value)
			into.SetMapIndex(reflect.ValueOf(key.Value), entry)
		} else if !slices.Contains(unused[into.Type()], key.Value) {
			// Dropping a misspelt "secret" or "scopeRestrictions" would open a client up.
			err = errors.New("is not a known field")
			if index, known := fieldsOf(into.Type())[key.Value]; known {
				err = fill(into.FieldByIndex(index), value)
			}
		}
		if err != nil {
			return fmt.Errorf("%s: %w", keyName(key), err)
		}
	}
	return nil
}

var keyStart = regexp.MustCompile(`^[\w./-]{0,100}`)

// keyName stops where a value may begin, as in the slip {secret:hunter2}.
func keyName(key *yaml.Node) string {
	if name := keyStart.FindString(key.Value); name != key.Value {
		return name + "…"
	}
	return key.Value
}

var fieldCache sync.Map

// fieldsOf finds a struct's fields by their JSON names.
func fieldsOf(object reflect.Type) map[string][]int {
	cached, _ := fieldCache.Load(object)
	if fields, ok := cached.(map[string][]int); ok {
		return fields
	}
	fields := map[string][]int{}
	for field := range object.Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); name != "" {
			fields[name] = field.Index
		} else if field.Anonymous {
			for name, index := range fieldsOf(field.Type) {
				fields[name] = slices.Concat(field.Index, index)
			}
		}
	}
	fieldCache.Store(object, fields)
	return fields
}

func checkKeysDiffer(node *yaml.Node) error {
	seen := map[string]bool{}
	for key := range pairs(node) {
		if seen[key.Value] {
			return fmt.Errorf(`%s is given twice; documents need a line of "---" between them`, keyName(key))
		}
		seen[key.Value] = true
	}
	return nil
}

// pairs yields nothing for a node that is nil, or not a mapping.
func pairs(node *yaml.Node) iter.Seq2[*yaml.Node, *yaml.Node] {
	return func(yield func(key, value *yaml.Node) bool) {
		for i := 0; node != nil && node.Kind == yaml.MappingNode && i+1 < len(node.Content); i += 2 {
			if key, value := node.Content[i], node.Content[i+1]; !yield(cmp.Or(key.Alias, key), cmp.Or(value.Alias, value)) {
				return
			}
		}
	}
}

func child(node *yaml.Node, name string) *yaml.Node {
	for key, value := range pairs(node) {
		if key.Value == name {
			return value
		}
	}
	return nil
}

func textOf(node *yaml.Node, name string) string {
	if value := child(node, name); value != nil && !isNull(value) {
		return value.Value
	}
	return ""
}

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.ShortTag() == "!!null" }
