// Package importexport moves users, identities, groups and clients in and out of a server, as OpenShift's objects.
package importexport

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/sekisho/sekisho/internal/textfile"
)

const maxInputBytes = 1024 * textfile.MiB

// Input is what the files hold. It is read whole before anything is sent, so a damaged file imports nothing.
type Input struct {
	records []*record
}

// document is one object or list. A list's items are parsed a few at a time, since a tree of all of them would
// take some twenty times the file's size.
type document struct {
	root *yaml.Node
	// items is nil when they are in root, or there are none.
	items iter.Seq2[*yaml.Node, error]
}

// ReadFile adds a file of YAML or JSON.
func (in *Input) ReadFile(path string) error {
	text, err := textfile.Read(path, maxInputBytes)
	if err != nil {
		return err
	}
	return in.add(path, text)
}

// Read is ReadFile for a stream. Its name is for messages.
func (in *Input) Read(name string, from io.Reader) error {
	raw, err := io.ReadAll(io.LimitReader(from, maxInputBytes+1))
	if err != nil {
		return err
	}
	if len(raw) > maxInputBytes {
		return fmt.Errorf("%s is over the limit of %d MiB", name, maxInputBytes/textfile.MiB)
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return in.add(name, text)
}

func (in *Input) add(name string, text []byte) error {
	records, err := parse(name, text)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	in.records = append(in.records, records...)
	return nil
}

var looksLikeJSON = regexp.MustCompile(`^\s*\{\s*["}]`)

func parse(file string, text []byte) ([]*record, error) {
	if !utf8.Valid(text) {
		line := slices.IndexFunc(bytes.Split(text, newline), func(line []byte) bool { return !utf8.Valid(line) })
		return nil, fmt.Errorf("line %d is not UTF-8; save the file as UTF-8", line+1)
	}
	if looksLikeJSON.Match(text) {
		return collect(file, jsonDocuments(text))
	}
	if records, err := collect(file, splitYAMLDocuments(text)); err == nil {
		return records, nil
	}
	// Splitting fails on an alias from one item to another, for one. The whole text has the last word.
	return collect(file, yamlDocuments(text))
}

func collect(file string, documents iter.Seq2[document, error]) (records []*record, err error) {
	empty := true
	for doc, err := range documents {
		if err != nil {
			return nil, err
		}
		if isNull(doc.root) {
			continue
		}
		empty = false
		items, kind, err := doc.objects()
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", doc.root.Line, err)
		}
		for item, err := range items {
			if err != nil {
				return nil, err
			}
			records = append(records, newRecord(file, item, kind))
		}
	}
	if empty {
		// This is what a failed "oc get" leaves in a pipe.
		return nil, errors.New("it is empty")
	}
	return records, nil
}

// objects returns the document's objects, and the kind of those that name none.
func (d document) objects() (all iter.Seq2[*yaml.Node, error], kind string, err error) {
	if d.root.Kind != yaml.MappingNode {
		return nil, "", errors.New(`this is not an object or a list of them; save the output of "oc get -o yaml"`)
	}
	if err := checkKeysDiffer(d.root); err != nil {
		return nil, "", err
	}
	items := child(d.root, "items")
	kind, isList := strings.CutSuffix(textOf(d.root, "kind"), "List")
	switch {
	case !isList && items == nil:
		return each([]*yaml.Node{d.root}), "", nil
	case !isList:
		// A list's kind comes after its items. A client that is cut short would lose its secret, and be public.
		return nil, "", errors.New(`it has items but no "kind: List"; the file may have been cut short`)
	case items == nil:
		return nil, "", errors.New(`the list has no "items"`)
	case textOf(child(d.root, "metadata"), "continue") != "":
		return nil, "", errors.New(`this is one page of a longer list; "oc get" fetches them all`)
	case d.items != nil:
		return d.items, kind, nil
	case items.Kind != yaml.SequenceNode && !isNull(items):
		return nil, "", errors.New(`"items" must be a list`)
	}
	return each(items.Content), kind, nil
}

func each(nodes []*yaml.Node) iter.Seq2[*yaml.Node, error] {
	return func(yield func(*yaml.Node, error) bool) {
		for _, node := range nodes {
			if !yield(cmp.Or(node.Alias, node), nil) {
				return
			}
		}
	}
}
