package importexport

import (
	"bytes"
	"errors"
	"io"
	"iter"
	"strings"

	"go.yaml.in/yaml/v3"
)

const chunkBytes = 64 << 10

var (
	newline      = []byte("\n")
	errNotAsSeen = errors.New("the items are not laid out as they seemed")
)

func yamlDocuments(text []byte) iter.Seq2[document, error] {
	return func(yield func(document, error) bool) {
		for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
			var node yaml.Node
			switch err := decoder.Decode(&node); {
			case errors.Is(err, io.EOF):
				return
			case err != nil && strings.Contains(err.Error(), "anchor"):
				// The parser would quote the name, which may be a secret that starts with "*".
				yield(document{}, errors.New(`a value that starts with "*" refers to no anchor; put it in quotes`))
				return
			case err != nil:
				yield(document{}, errors.New("not valid YAML: "+strings.TrimPrefix(err.Error(), "yaml: ")))
				return
			case !yield(document{root: node.Content[0]}, nil):
				return
			}
		}
	}
}

// chunk is some whole items of a list.
type chunk struct {
	text        []byte
	linesBefore int
}

// splitYAMLDocuments is yamlDocuments for lists laid out in blocks. An error says only that this way did not work.
func splitYAMLDocuments(text []byte) iter.Seq2[document, error] {
	return func(yield func(document, error) bool) {
		rest, lists := cutItems(text)
		for doc, err := range yamlDocuments(rest) {
			if err == nil && doc.root.Kind == yaml.MappingNode && doc.root.Style == 0 {
				for key, value := range pairs(doc.root) {
					if chunks := lists[key.Line]; chunks != nil && isNull(value) {
						doc.items = parseChunks(chunks)
						delete(lists, key.Line)
					}
				}
			}
			if !yield(doc, err) {
				return
			}
		}
		if len(lists) > 0 {
			yield(document{}, errNotAsSeen)
		}
	}
}

// cutItems blanks the entries below each top-level "items:", and returns them by the number of that line.
func cutItems(text []byte) (rest []byte, lists map[int][]chunk) {
	lists = map[int][]chunk{}
	var number, end, list, start, indent int
	for line := range bytes.Lines(text) {
		number, end = number+1, end+len(line)
		content := bytes.TrimSpace(line)
		depth := len(line) - len(bytes.TrimLeft(line, " "))
		entry := bytes.HasPrefix(content, []byte("- ")) || string(content) == "-"
		switch chunks := lists[list]; {
		case list == 0:
		case entry && (chunks == nil || depth == indent && len(chunks[len(chunks)-1].text) > chunkBytes):
			start, indent = end-len(line), depth
			lists[list] = append(chunks, chunk{text[start:end], number - 1})
		case len(content) == 0 || content[0] == '#' || chunks != nil && (depth > indent || depth == indent && entry):
			if chunks != nil {
				chunks[len(chunks)-1].text = text[start:end]
			}
		default:
			list = 0
		}
		if list != 0 {
			line = newline
		} else if depth == 0 && string(content) == "items:" {
			list = number
		}
		rest = append(rest, line...)
	}
	return rest, lists
}

func parseChunks(chunks []chunk) iter.Seq2[*yaml.Node, error] {
	return func(yield func(*yaml.Node, error) bool) {
		for _, c := range chunks {
			var node yaml.Node
			if yaml.Unmarshal(c.text, &node) != nil || len(node.Content) == 0 || node.Content[0].Kind != yaml.SequenceNode {
				yield(nil, errNotAsSeen)
				return
			}
			for _, item := range node.Content[0].Content {
				item.Line += c.linesBefore
			}
			for item, err := range each(node.Content[0].Content) {
				if !yield(item, err) {
					return
				}
			}
		}
	}
}
