package yamlfile

import (
	"bytes"
	"errors"
	"iter"
	"maps"

	"go.yaml.in/yaml/v3"
)

const (
	// itemsKey is the key under which a Kubernetes list has its objects.
	itemsKey = "items"
	// chunkBytes is about how much of a YAML list is parsed at a time.
	chunkBytes = 64 << 10
)

// Document is a document that may be a long Kubernetes list. A tree of all its items would take some twenty times
// the size of the file, so they can be split off as text, and parsed a few at a time.
type Document struct {
	// Root has an empty "items" if they were split off.
	Root *yaml.Node

	chunks     []chunk
	parseChunk func(chunk) ([]*yaml.Node, error)
}

// chunk is the text of one or more whole items.
type chunk struct {
	text        []byte
	linesBefore int
}

// Items yields the entries of the top-level "items", whether or not they were split off. Each has its line in the
// file, but the nodes inside it may not. It yields nothing after an error.
func (d Document) Items() iter.Seq2[*yaml.Node, error] {
	return func(yield func(*yaml.Node, error) bool) {
		if list := Lookup(d.Root, itemsKey); list != nil && !yieldEach(list.Content, yield) {
			return
		}
		for _, chunk := range d.chunks {
			items, err := d.parseChunk(chunk)
			if err != nil {
				yield(nil, err)
				return
			}
			if !yieldEach(items, yield) {
				return
			}
		}
	}
}

// yieldEach reports whether the loop wants more.
func yieldEach(items []*yaml.Node, yield func(*yaml.Node, error) bool) bool {
	for _, item := range items {
		if !yield(Resolve(item), nil) {
			return false
		}
	}
	return true
}

// WholeYAML is Parse in the form of SplitYAML. It splits nothing off.
func WholeYAML(text []byte) iter.Seq2[Document, error] {
	return func(yield func(Document, error) bool) {
		for root, err := range Parse(text) {
			if err != nil {
				yield(Document{}, err)
				return
			}
			if !yield(Document{Root: root}, nil) {
				return
			}
		}
	}
}

var errCannotSplit = errors.New("the items are not laid out as they seemed")

// SplitYAML is Parse for text that may hold long lists in block style, as "oc get -o yaml" writes them. The library
// can only parse a whole document, so this finds the items by their indentation.
//
// That fails on some valid YAML, such as an alias from one item to another. After any error from SplitYAML or from
// its documents' Items, start again with WholeYAML, which has the last word.
func SplitYAML(text []byte) iter.Seq2[Document, error] {
	return func(yield func(Document, error) bool) {
		rest, lists := cutLists(text)
		for root, err := range Parse(rest) {
			if err != nil {
				yield(Document{}, err)
				return
			}
			document := Document{Root: root, chunks: takeChunks(lists, root), parseChunk: parseYAMLChunk}
			if !yield(document, nil) {
				return
			}
		}
		if len(lists) > 0 {
			// What looked like a key was something else, such as a line of a quoted string.
			yield(Document{}, errCannotSplit)
		}
	}
}

// takeChunks removes a document's list from lists, and returns its items.
func takeChunks(lists map[int]*blockList, root *yaml.Node) []chunk {
	if root.Style != 0 {
		return nil
	}
	var chunks []chunk
	for field := range Fields(root) {
		if list := lists[field.Line]; list != nil && IsNull(field.Value) {
			chunks = list.chunks
			delete(lists, field.Line)
		}
	}
	return chunks
}

func parseYAMLChunk(items chunk) ([]*yaml.Node, error) {
	var document yaml.Node
	if err := yaml.Unmarshal(items.text, &document); err != nil {
		return nil, errCannotSplit
	}
	if len(document.Content) == 0 || document.Content[0].Kind != yaml.SequenceNode {
		return nil, errCannotSplit
	}
	nodes := document.Content[0].Content
	for _, node := range nodes {
		node.Line += items.linesBefore
	}
	return nodes, nil
}

// cutLists cuts out the entries below each top-level "items:". It returns the text with blank lines in their place,
// and each list by the line of its key.
func cutLists(text []byte) (rest []byte, lists map[int]*blockList) {
	lists = map[int]*blockList{}
	var current *blockList
	for line := range linesOf(text) {
		if current != nil && current.continuesWith(line) {
			current.add(text, line)
			rest = append(rest, '\n')
			continue
		}
		current = nil
		if line.indent == 0 && string(line.content) == itemsKey+":" {
			current = &blockList{}
			lists[line.number] = current
		}
		rest = append(rest, text[line.start:line.end]...)
	}
	maps.DeleteFunc(lists, func(_ int, list *blockList) bool { return len(list.chunks) == 0 })
	return rest, lists
}

// blockList is a list in block style that is being cut into chunks.
type blockList struct {
	chunks []chunk
	// indent is the indentation of its dashes.
	indent int
	// chunkStart is the offset in the file of the last chunk.
	chunkStart int
}

func (l *blockList) continuesWith(line textLine) bool {
	switch {
	case line.isBlankOrComment():
		return true
	case len(l.chunks) == 0:
		return line.startsEntry()
	case line.indent == l.indent:
		return line.startsEntry()
	default:
		return line.indent > l.indent
	}
}

// add puts a line in the last chunk, or starts a new chunk with it.
func (l *blockList) add(text []byte, line textLine) {
	if l.startsChunk(line) {
		l.indent = line.indent
		l.chunkStart = line.start
		l.chunks = append(l.chunks, chunk{linesBefore: line.number - 1})
	}
	if len(l.chunks) > 0 {
		l.chunks[len(l.chunks)-1].text = text[l.chunkStart:line.end]
	}
}

func (l *blockList) startsChunk(line textLine) bool {
	if !line.startsEntry() {
		return false
	}
	if len(l.chunks) == 0 {
		return true
	}
	return line.indent == l.indent && line.start-l.chunkStart > chunkBytes
}

// textLine is one line of a file.
type textLine struct {
	number int
	// start and end are its offsets in the file. The line break is included.
	start, end int
	indent     int
	// content has no white space around it.
	content []byte
}

func (l textLine) isBlankOrComment() bool { return len(l.content) == 0 || l.content[0] == '#' }

func (l textLine) startsEntry() bool {
	return bytes.HasPrefix(l.content, []byte("- ")) || string(l.content) == "-"
}

func linesOf(text []byte) iter.Seq[textLine] {
	return func(yield func(textLine) bool) {
		var line textLine
		for raw := range bytes.Lines(text) {
			line.number++
			line.start = line.end
			line.end += len(raw)
			line.indent = len(raw) - len(bytes.TrimLeft(raw, " "))
			line.content = bytes.TrimSpace(raw)
			if !yield(line) {
				return
			}
		}
	}
}
