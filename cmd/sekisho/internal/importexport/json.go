package importexport

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"strconv"

	"go.yaml.in/yaml/v3"
)

const maxDepth = 100

// jsonReader makes YAML's nodes from JSON. The YAML parser would refuse some JSON, such as surrogate pairs.
type jsonReader struct {
	*json.Decoder
	text          []byte
	counted, line int
	// items are the entries of the last top-level "items", not yet parsed.
	items []chunk
}

func newJSONReader(c chunk) *jsonReader {
	r := &jsonReader{Decoder: json.NewDecoder(bytes.NewReader(c.text)), text: c.text, line: c.linesBefore + 1}
	r.UseNumber()
	return r
}

// lineAt counts on from the last offset that it was given.
func (r *jsonReader) lineAt(offset int) int {
	r.line += bytes.Count(r.text[r.counted:offset], newline)
	r.counted = offset
	return r.line
}

func jsonDocuments(text []byte) iter.Seq2[document, error] {
	return func(yield func(document, error) bool) {
		for r := newJSONReader(chunk{text: text}); len(bytes.TrimSpace(text[r.InputOffset():])) > 0; r.items = nil {
			root, err := r.node(0, false)
			if err != nil {
				yield(document{}, r.explain(err))
				return
			}
			doc := document{root: root}
			if r.items != nil {
				doc.items = jsonItems(r.items)
			}
			if !yield(doc, nil) {
				return
			}
		}
	}
}

// explain leaves out the decoder's message, which quotes the input.
func (r *jsonReader) explain(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the JSON ends early; the file may have been cut short")
	}
	return fmt.Errorf("not valid JSON, in the value at or after line %d", r.lineAt(int(r.InputOffset())))
}

func jsonItems(items []chunk) iter.Seq2[*yaml.Node, error] {
	return func(yield func(*yaml.Node, error) bool) {
		for _, item := range items {
			r := newJSONReader(item)
			node, err := r.node(1, false)
			if err != nil {
				err = r.explain(err)
			}
			if !yield(node, err) {
				return
			}
		}
	}
}

// node reads a value. With isItems, the entries of an array go to r.items instead.
func (r *jsonReader) node(depth int, isItems bool) (*yaml.Node, error) {
	token, err := r.Token()
	if err != nil {
		return nil, err
	}
	node := &yaml.Node{Kind: yaml.ScalarNode, Line: r.lineAt(int(r.InputOffset()))}
	switch value := token.(type) {
	case nil:
		node.Tag, node.Value = "!!null", "null"
	case string:
		node.Tag, node.Value = "!!str", value
	case bool:
		node.Value = strconv.FormatBool(value)
	case json.Number:
		node.Value = value.String()
	case json.Delim:
		if node.Kind = yaml.SequenceNode; value == '{' {
			node.Kind = yaml.MappingNode
		}
		err = r.children(node, depth, isItems && value == '[')
	}
	return node, err
}

func (r *jsonReader) children(parent *yaml.Node, depth int, setAside bool) error {
	if depth > maxDepth {
		return errors.New("too deep")
	}
	for r.More() {
		if setAside {
			var raw json.RawMessage
			if err := r.Decode(&raw); err != nil {
				return err
			}
			end := int(r.InputOffset())
			r.items = append(r.items, chunk{r.text[end-len(raw) : end], r.lineAt(end-len(raw)) - 1})
			continue
		}
		n := len(parent.Content)
		node, err := r.node(depth+1, depth == 0 && n%2 == 1 && parent.Content[n-1].Value == "items")
		if err != nil {
			return err
		}
		parent.Content = append(parent.Content, node)
	}
	_, err := r.Token()
	return err
}
