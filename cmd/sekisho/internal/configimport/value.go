package configimport

import (
	"fmt"
	"slices"

	"github.com/sekisho/sekisho/internal/config"
)

// Bounds on a tree, since aliases and references can make a small file a huge one.
const (
	deepest   = 64
	mostNodes = 1_000_000
)

// place is a line of an input file.
type place struct {
	file string
	line int
}

func (p place) String() string { return fmt.Sprintf("%s:%d", p.file, p.line) }

func (p place) problem(key, format string, args ...any) config.Problem {
	return config.Problem{File: p.file, Line: p.line, Key: key, Message: fmt.Sprintf(format, args...)}
}

type shape int

const (
	textShape shape = iota
	listShape
	mapShape
)

// value is a node of an input or of the config being made. Nil is an absent one, and null is empty text.
type value struct {
	at    place
	shape shape
	text  string
	// keys are a mapping's, one for each item.
	keys  []string
	items []*value
	// flaw is why the value cannot be read. It is an error only if the value turns out to be needed.
	flaw string
	// unclosed marks a mapping that lacks only its last brace.
	unclosed bool
	// verbatim text is never a template, as with Ansible's !unsafe.
	verbatim bool
}

func textAt(at place, text string) *value { return &value{at: at, text: text} }

func listAt(at place, items ...*value) *value { return &value{at: at, shape: listShape, items: items} }

func mapAt(at place) *value { return &value{at: at, shape: mapShape} }

func (v *value) is(s shape) bool { return v != nil && v.shape == s }

func (v *value) empty() bool { return v == nil || v.text == "" && len(v.items) == 0 && v.flaw == "" }

// str is the text, or "" for anything else.
func (v *value) str() string {
	if v == nil {
		return ""
	}
	return v.text
}

// all yields a mapping's keys and values.
func (v *value) all(yield func(string, *value) bool) {
	for i := 0; v != nil && i < len(v.keys); i++ {
		if !yield(v.keys[i], v.items[i]) {
			return
		}
	}
}

func (v *value) get(key string) *value {
	for name, item := range v.all {
		if name == key {
			return item
		}
	}
	return nil
}

// take is get, and removes the key, so that what is left at the end is what nothing understood.
func (v *value) take(key string) *value {
	item := v.get(key)
	if item != nil {
		i := slices.Index(v.keys, key)
		v.keys, v.items = slices.Delete(v.keys, i, i+1), slices.Delete(v.items, i, i+1)
	}
	return item
}

func (v *value) add(key string, item *value) {
	v.keys, v.items = append(v.keys, key), append(v.items, item)
}

// set replaces a key's value. An empty value removes the key.
func (v *value) set(key string, item *value) {
	switch i := slices.Index(v.keys, key); {
	case item.empty():
		v.take(key)
	case i >= 0:
		v.items[i] = item
	default:
		v.add(key, item)
	}
}

// section returns the mapping under a key, and makes it if need be.
func (v *value) section(key string) *value {
	if v.get(key) == nil {
		v.add(key, mapAt(v.at))
	}
	return v.get(key)
}

func (v *value) equal(other *value) bool {
	if v == nil || other == nil {
		return v == other
	}
	return v.shape == other.shape && v.text == other.text && v.flaw == other.flaw &&
		slices.Equal(v.keys, other.keys) && slices.EqualFunc(v.items, other.items, (*value).equal)
}
