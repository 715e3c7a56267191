package importexport

import (
	"errors"
	"fmt"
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
	"github.com/sekisho/sekisho/internal/yamlfile"
)

// ignoredFields are the fields that OpenShift writes and that mean nothing here.
var ignoredFields = map[reflect.Type][]string{
	reflect.TypeFor[metav1.ObjectMeta](): {
		"resourceVersion", "managedFields", "ownerReferences", "initializers", "clusterName",
	},
	reflect.TypeFor[kube.Reference](): {
		"kind", "apiVersion", "namespace", "resourceVersion", "fieldPath",
	},
}

// decodeValue fills a Kubernetes object, or a part of one, by its json tags. Unlike Kubernetes' own decoder, it goes
// by the type of the field, so true and "true" are alike, and so are 42 and "42". An error never quotes a value,
// which may be a secret.
func decodeValue(node *yaml.Node, into reflect.Value) error {
	node = yamlfile.Resolve(node)
	if yamlfile.IsNull(node) {
		return nil
	}
	if into.Type() == reflect.TypeFor[metav1.Time]() {
		return decodeScalar(node, into)
	}
	switch into.Kind() {
	case reflect.Pointer:
		into.Set(reflect.New(into.Type().Elem()))
		return decodeValue(node, into.Elem())
	case reflect.Struct:
		return decodeMapping(node, into, decodeStructField)
	case reflect.Map:
		into.Set(reflect.MakeMap(into.Type()))
		return decodeMapping(node, into, decodeMapEntry)
	case reflect.Slice:
		return decodeSlice(node, into)
	default:
		return decodeScalar(node, into)
	}
}

func decodeMapping(node *yaml.Node, into reflect.Value, decodeField func(yamlfile.Field, reflect.Value) error) error {
	if node.Kind != yaml.MappingNode {
		return errors.New("must be a mapping")
	}
	if err := checkNoDuplicateKeys(node); err != nil {
		return err
	}
	for field := range yamlfile.Fields(node) {
		if err := decodeField(field, into); err != nil {
			return fmt.Errorf("%s: %w", printableKey(field.Key), err)
		}
	}
	return nil
}

func decodeStructField(field yamlfile.Field, into reflect.Value) error {
	if slices.Contains(ignoredFields[into.Type()], field.Key.Value) {
		return nil
	}
	index, known := fieldIndexes(into.Type())[field.Key.Value]
	if !known {
		// Ignoring a misspelt "secret" or "scopeRestrictions" would open a client up.
		return errors.New("is not a known field")
	}
	return decodeValue(field.Value, into.FieldByIndex(index))
}

func decodeMapEntry(field yamlfile.Field, into reflect.Value) error {
	value := reflect.New(into.Type().Elem()).Elem()
	if err := decodeValue(field.Value, value); err != nil {
		return err
	}
	into.SetMapIndex(reflect.ValueOf(field.Key.Value), value)
	return nil
}

func decodeSlice(node *yaml.Node, into reflect.Value) error {
	if node.Kind != yaml.SequenceNode {
		return errors.New("must be a list")
	}
	into.Set(reflect.MakeSlice(into.Type(), len(node.Content), len(node.Content)))
	for i, item := range node.Content {
		if err := decodeValue(item, into.Index(i)); err != nil {
			return fmt.Errorf("item %d: %w", i+1, err)
		}
	}
	return nil
}

// decodeScalar fills a string, a boolean, a time or an integer.
func decodeScalar(node *yaml.Node, into reflect.Value) error {
	if node.Kind != yaml.ScalarNode {
		return errors.New("must be a single value")
	}
	if node.Style&yaml.TaggedStyle != 0 && node.Tag != "!!str" {
		return errors.New(`has a YAML tag; put a value that starts with "!" in quotes`)
	}
	switch into.Kind() {
	case reflect.String:
		into.SetString(node.Value)
	case reflect.Bool:
		value, ok := yamlfile.ParseBool(node.Value)
		if !ok {
			return errors.New("must be true or false")
		}
		into.SetBool(value)
	case reflect.Struct:
		value, err := parseTime(node.Value)
		if err != nil {
			return err
		}
		into.Set(reflect.ValueOf(metav1.NewTime(value)))
	default:
		value, err := strconv.ParseInt(node.Value, 10, 64)
		if err != nil || !into.CanInt() || into.OverflowInt(value) {
			return errors.New("must be a whole number, in range")
		}
		into.SetInt(value)
	}
	return nil
}

func parseTime(text string) (time.Time, error) {
	// PyYAML writes a space for the "T".
	text = strings.Replace(text, " ", "T", 1)
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700"} {
		if value, err := time.Parse(layout, text); err == nil {
			return value, nil
		}
	}
	return time.Time{}, errors.New("must be a time like 2006-01-02T15:04:05Z")
}

func checkNoDuplicateKeys(mapping *yaml.Node) error {
	duplicates := yamlfile.Duplicates(mapping)
	if len(duplicates) == 0 {
		return nil
	}
	return fmt.Errorf(`%s is given twice; documents need a line of "---" between them`, printableKey(duplicates[0].Key))
}

var keyPrefix = regexp.MustCompile(`^[\w./-]{0,100}`)

// printableKey cuts a key off where a value may begin, as in the mistake {secret:hunter2}.
func printableKey(key *yaml.Node) string {
	prefix := keyPrefix.FindString(key.Value)
	if prefix != key.Value {
		return prefix + "…"
	}
	return key.Value
}

// fieldIndexCache holds the result of fieldIndexes for each reflect.Type.
var fieldIndexCache sync.Map

// fieldIndexes maps the JSON name of each of a struct's fields to its index, as FieldByIndex takes it.
func fieldIndexes(structType reflect.Type) map[string][]int {
	cached, _ := fieldIndexCache.Load(structType)
	if indexes, ok := cached.(map[string][]int); ok {
		return indexes
	}
	indexes := map[string][]int{}
	for field := range structType.Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		if name != "" {
			indexes[name] = field.Index
		} else if field.Anonymous {
			for innerName, innerIndex := range fieldIndexes(field.Type) {
				indexes[innerName] = slices.Concat(field.Index, innerIndex)
			}
		}
	}
	fieldIndexCache.Store(structType, indexes)
	return indexes
}
