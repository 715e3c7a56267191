package fields

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// exemptions gives the reason for each field that is left out on purpose. A key is a path such as "metadata.uid".
type exemptions map[string]string

// sample is a message that was sent through the code under test, and what came out.
type sample struct {
	want proto.Message
	got  proto.Message
}

// assertCarriesEveryField checks that each field came through unchanged, unless it is exempt. An exemption fails
// too, if its field does not exist or did come through.
//
// full must have every field set. minimal has as few set as possible, which catches a field that seems to come
// through only because its default is the value in full.
func assertCarriesEveryField(t *testing.T, full, minimal sample, exempt exemptions) {
	t.Helper()
	paths := fieldPaths(full.want.ProtoReflect().Descriptor())
	for path, reason := range exempt {
		assert.Contains(t, paths, path, "an exemption names a field that does not exist")
		assert.NotEmpty(t, reason, "the exemption of %s gives no reason", path)
	}

	for _, path := range paths {
		want := valuesAt(full.want.ProtoReflect(), path)
		got := valuesAt(full.got.ProtoReflect(), path)
		if len(want) == 0 {
			t.Errorf("%s is new: give it a value in fullClient or fullUser", path)
			continue
		}
		if _, ok := exempt[path]; ok {
			assert.NotEqual(t, want, got, "%s came through, so remove its exemption", path)
			continue
		}
		assert.Equal(t, want, got, "%s did not come through: support it, or exempt it with a reason", path)
		assert.Equal(t, valuesAt(minimal.want.ProtoReflect(), path), valuesAt(minimal.got.ProtoReflect(), path),
			"%s is wrong in the minimal sample", path)
	}
}

// fieldPaths lists a message's fields. A field that is itself a message is replaced by its own fields, in the form
// "metadata.name".
func fieldPaths(message protoreflect.MessageDescriptor) []string {
	var paths []string
	for i := range message.Fields().Len() {
		field := message.Fields().Get(i)
		name := string(field.Name())
		if !hasSubfields(field) {
			paths = append(paths, name)
			continue
		}
		for _, subpath := range fieldPaths(field.Message()) {
			paths = append(paths, name+"."+subpath)
		}
	}
	return paths
}

// hasSubfields is false for a map and for a well-known type such as Timestamp, which are compared whole.
func hasSubfields(field protoreflect.FieldDescriptor) bool {
	return field.Message() != nil && !field.IsMap() && field.Message().ParentFile().Package() != "google.protobuf"
}

// valuesAt returns the values at a path as text. There are none for a field that is not set, and there may be
// several if the path passes through a list or ends at a map.
func valuesAt(message protoreflect.Message, path string) []string {
	name, subpath, _ := strings.Cut(path, ".")
	field := message.Descriptor().Fields().ByName(protoreflect.Name(name))
	if !message.Has(field) {
		return nil
	}

	var values []string
	if field.IsMap() {
		for key, value := range message.Get(field).Map().Range {
			values = append(values, key.String()+"="+format(value))
		}
		slices.Sort(values)
		return values
	}
	for _, element := range elements(message, field) {
		if hasSubfields(field) {
			values = append(values, valuesAt(element.Message(), subpath)...)
		} else {
			values = append(values, format(element))
		}
	}
	return values
}

// elements returns the items of a repeated field, or the one value of any other.
func elements(message protoreflect.Message, field protoreflect.FieldDescriptor) []protoreflect.Value {
	value := message.Get(field)
	if !field.IsList() {
		return []protoreflect.Value{value}
	}
	var items []protoreflect.Value
	for i := range value.List().Len() {
		items = append(items, value.List().Get(i))
	}
	return items
}

func format(value protoreflect.Value) string {
	switch v := value.Interface().(type) {
	case protoreflect.Message:
		return protojson.Format(v.Interface())
	case []byte:
		return string(v)
	default:
		return fmt.Sprint(v)
	}
}
