package yamlfile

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

const maxJSONDepth = 100

// ParseJSON returns each JSON value in text as YAML's nodes. JSON needs a parser of its own, because YAML's refuses
// surrogate pairs, and one document that follows another with no "---" between them.
func ParseJSON(text []byte) ([]*yaml.Node, error) {
	// encoding/json would replace the bad bytes in silence.
	if err := CheckUTF8(text); err != nil {
		return nil, err
	}
	var roots []*yaml.Node
	parser := newJSONParser(chunk{text: text})
	for !parser.atEnd() {
		root, err := parser.parse()
		if err != nil {
			return nil, err
		}
		roots = append(roots, root)
	}
	return roots, nil
}

// SplitJSON is ParseJSON for text that may hold long lists: it parses their items one at a time. The text must
// have passed CheckUTF8. It yields nothing after an error.
func SplitJSON(text []byte) iter.Seq2[Document, error] {
	return func(yield func(Document, error) bool) {
		parser := newJSONParser(chunk{text: text})
		parser.splitItems = true
		for !parser.atEnd() {
			parser.items = nil
			root, err := parser.parse()
			if err != nil {
				yield(Document{}, err)
				return
			}
			if !yield(Document{Root: root, chunks: parser.items, parseChunk: parseJSONChunk}, nil) {
				return
			}
		}
	}
}

// parseJSONChunk parses a chunk that holds one item.
func parseJSONChunk(item chunk) ([]*yaml.Node, error) {
	node, err := newJSONParser(item).parse()
	if err != nil {
		return nil, err
	}
	return []*yaml.Node{node}, nil
}

// jsonParser builds nodes from the tokens of encoding/json.
type jsonParser struct {
	decoder *json.Decoder
	text    []byte
	// line is the number of the line that holds the byte at lineOffset.
	line       int
	lineOffset int

	// With splitItems, the entries of a top-level "items" array go to items unparsed.
	splitItems bool
	items      []chunk
}

func newJSONParser(input chunk) *jsonParser {
	decoder := json.NewDecoder(bytes.NewReader(input.text))
	decoder.UseNumber()
	return &jsonParser{decoder: decoder, text: input.text, line: input.linesBefore + 1}
}

func (p *jsonParser) offset() int { return int(p.decoder.InputOffset()) }

func (p *jsonParser) atEnd() bool { return len(bytes.TrimSpace(p.text[p.offset():])) == 0 }

// lineAt returns the line of an offset. It counts on from the last call, so offsets must not go backwards.
func (p *jsonParser) lineAt(offset int) int {
	p.line += bytes.Count(p.text[p.lineOffset:offset], []byte("\n"))
	p.lineOffset = offset
	return p.line
}

// parse reads the next top-level value. Its error leaves out the decoder's message, which quotes the input.
func (p *jsonParser) parse() (*yaml.Node, error) {
	node, err := p.readValue(0, false)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, errors.New("the JSON ends early; the file may have been cut short")
	}
	if err != nil {
		return nil, fmt.Errorf("not valid JSON, in the value at or after line %d", p.lineAt(p.offset()))
	}
	return node, nil
}

// readValue reads a value and all that it holds. With split, an array's entries go to p.items and not to its node.
func (p *jsonParser) readValue(depth int, split bool) (*yaml.Node, error) {
	token, err := p.decoder.Token()
	if err != nil {
		return nil, err
	}
	node := nodeOf(token)
	node.Line = p.lineAt(p.offset())
	if node.Kind == yaml.ScalarNode {
		return node, nil
	}
	if depth > maxJSONDepth {
		return nil, errors.New("too deep")
	}

	if split && node.Kind == yaml.SequenceNode {
		err = p.splitEntries()
	} else {
		err = p.readContent(node, depth)
	}
	if err != nil {
		return nil, err
	}
	// This token is the closing bracket.
	if _, err := p.decoder.Token(); err != nil {
		return nil, err
	}
	return node, nil
}

// nodeOf returns the node that starts with a token.
func nodeOf(token json.Token) *yaml.Node {
	switch token := token.(type) {
	case string:
		return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: token}
	case bool:
		return &yaml.Node{Kind: yaml.ScalarNode, Value: strconv.FormatBool(token)}
	case json.Number:
		return &yaml.Node{Kind: yaml.ScalarNode, Value: token.String()}
	case json.Delim:
		if token == '{' {
			return &yaml.Node{Kind: yaml.MappingNode}
		}
		return &yaml.Node{Kind: yaml.SequenceNode}
	default:
		return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!null", Value: "null"}
	}
}

// readContent reads an array's entries, or an object's keys and values in turn.
func (p *jsonParser) readContent(parent *yaml.Node, depth int) error {
	for p.decoder.More() {
		split := p.splitItems && depth == 0 && endsWithKey(parent, itemsKey)
		child, err := p.readValue(depth+1, split)
		if err != nil {
			return err
		}
		parent.Content = append(parent.Content, child)
	}
	return nil
}

// endsWithKey reports whether the next value that a mapping gets is that of key.
func endsWithKey(mapping *yaml.Node, key string) bool {
	count := len(mapping.Content)
	return mapping.Kind == yaml.MappingNode && count%2 == 1 && mapping.Content[count-1].Value == key
}

// splitEntries notes where each of an array's entries is, and builds no nodes.
func (p *jsonParser) splitEntries() error {
	for p.decoder.More() {
		var entry json.RawMessage
		if err := p.decoder.Decode(&entry); err != nil {
			return err
		}
		end := p.offset()
		start := end - len(entry)
		p.items = append(p.items, chunk{text: p.text[start:end], linesBefore: p.lineAt(start) - 1})
	}
	return nil
}
