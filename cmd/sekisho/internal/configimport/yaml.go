package configimport

import (
	"regexp"

	"go.yaml.in/yaml/v3"

	"github.com/sekisho/sekisho/internal/yamlfile"
)

// jsonBoundary is where the output of one "oc get -o json" ends and the next begins.
var jsonBoundary = regexp.MustCompile(`(?m)^(\}\s*\n)\{`)

// parseDocuments returns the documents of a YAML or JSON file, or none if it has a syntax error.
func (in *inputs) parseDocuments(file string, text []byte) []*value {
	var documents []*value
	if roots, err := yamlfile.ParseJSON(text); err == nil {
		for _, root := range roots {
			documents = append(documents, in.valueOf(file, root, 0))
		}
		return documents
	}
	// What is not strict JSON may still be JSON objects with comments, or beside YAML. YAML wants "---" between them.
	text = jsonBoundary.ReplaceAll(text, []byte("$1--- {"))
	for root, err := range yamlfile.Parse(text) {
		if err != nil {
			in.errorf(position{file: file, line: err.Line}, "", "not valid YAML or JSON: %s", err.Message)
			return nil
		}
		documents = append(documents, in.valueOf(file, root, 0))
	}
	return documents
}

// valueOf converts a node, and expands its aliases and merges.
func (in *inputs) valueOf(file string, node *yaml.Node, depth int) *value {
	node = yamlfile.Resolve(node)
	at := position{file: file, line: node.Line}
	in.budget.LimitDepth(depth)
	in.budget.SpendText(node.Value)
	if !in.checkBudget(in.budget, at) {
		return newText(at, "")
	}
	switch node.Kind {
	case yaml.MappingNode:
		return in.mapOf(at, node, depth)
	case yaml.SequenceNode:
		in.budget.Spend(len(node.Content))
		list := newList(at)
		for _, item := range node.Content {
			list.items = append(list.items, in.valueOf(file, item, depth+1))
		}
		return list
	default:
		return textOf(at, node)
	}
}

func textOf(at position, node *yaml.Node) *value {
	v := newText(at, "")
	switch {
	case node.Tag == "!vault":
		v.parseError = vaultMessage
	case node.Tag == "!unsafe":
		v.text = node.Value
		v.verbatim = true
	case yamlfile.HasCustomTag(node):
		v.parseError = yamlfile.CustomTagMessage
	case yamlfile.IsBareAnchor(node):
		v.parseError = yamlfile.BareAnchorMessage
	case !yamlfile.IsNull(node):
		v.text = node.Value
	}
	return v
}

func (in *inputs) mapOf(at position, node *yaml.Node, depth int) *value {
	v := newMap(at)
	mapping := in.budget.Mapping(node)
	if !in.checkBudget(in.budget, at) {
		return v
	}
	v.parseError = mappingError(node, mapping)
	for _, duplicate := range mapping.Duplicates {
		if hasTextKey(duplicate.Field) {
			in.errorf(position{file: at.file, line: duplicate.Line}, duplicate.Key.Value,
				`is given twice; the first is on line %d. Documents need "---" between them`, duplicate.FirstLine)
		}
	}
	for _, field := range mapping.Fields {
		if hasTextKey(field) {
			item := in.valueOf(at.file, field.Value, depth+1)
			// A message about a value points to its key.
			item.at.line = field.Line
			v.add(field.Key.Value, item)
		}
	}
	return v
}

// mappingError says what is wrong with a mapping's own keys, or returns "".
func mappingError(node *yaml.Node, mapping yamlfile.Mapping) string {
	for _, merge := range mapping.BadMerges {
		if !merge.Merged {
			return `has a "<<" that names no mapping`
		}
	}
	for field := range yamlfile.Fields(node) {
		if !hasTextKey(field) {
			return `has a key that is not text; a value that starts with "{{" needs quotes`
		}
	}
	return ""
}

func hasTextKey(field yamlfile.Field) bool { return field.Key.Kind == yaml.ScalarNode }
