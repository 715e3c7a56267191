package configimport

import (
	"encoding/json"
	"errors"
	"io"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sekisho/sekisho/internal/config"
)

var (
	// jsonSeam is where one "oc get -o json" ends and the next begins.
	jsonSeam = regexp.MustCompile(`(?m)^(\}\s*\n)\{`)
	// An escaped backslash is matched too, so that it cannot be taken for the start of a pair.
	surrogates = regexp.MustCompile(`\\\\|\\u[dD][89abAB][[:xdigit:]]{2}\\u[dD][c-fC-F][[:xdigit:]]{2}`)
)

// joinSurrogates rewrites the one escape that JSON has and YAML lacks.
func joinSurrogates(text string) string {
	return surrogates.ReplaceAllStringFunc(text, func(pair string) string {
		var character string
		if pair == `\\` || json.Unmarshal([]byte(`"`+pair+`"`), &character) != nil {
			return pair
		}
		return character
	})
}

// readDocuments returns the documents of a YAML or JSON file.
func (c *converter) readDocuments(file, text string) (documents []*value) {
	if json.Valid([]byte(text)) {
		text = joinSurrogates(text)
	}
	decoder := yaml.NewDecoder(strings.NewReader(jsonSeam.ReplaceAllString(text, "$1--- {")))
	for {
		var node yaml.Node
		if err := decoder.Decode(&node); errors.Is(err, io.EOF) {
			return documents
		} else if err != nil {
			line, message := config.ExplainSyntax([]byte(text), err)
			c.fail(place{file, line}, "", "not valid YAML or JSON: %s", message)
			return nil
		}
		if document := c.fromYAML(file, node.Content[0], 0); !document.empty() {
			documents = append(documents, document)
		}
	}
}

func (c *converter) fromYAML(file string, node *yaml.Node, depth int) *value {
	v := textAt(place{file, node.Line}, "")
	switch {
	case !c.spend(v.at, depth, node.Value):
	case node.Kind == yaml.AliasNode:
		return c.fromYAML(file, node.Alias, depth+1)
	case node.Kind == yaml.SequenceNode:
		v.shape = listShape
		for _, item := range node.Content {
			v.items = append(v.items, c.fromYAML(file, item, depth+1))
		}
	case node.Kind == yaml.MappingNode:
		c.fillMapping(v, node, depth)
	case node.Tag == "!vault":
		v.flaw = `is encrypted; give a copy that "ansible-vault" has decrypted`
	case node.Tag != "!unsafe" && !strings.HasPrefix(node.Tag, "!!"):
		v.flaw = `starts with "!", which YAML reads as a tag; put the value in quotes`
	case node.Tag == "!!null" && node.Anchor != "":
		v.flaw = `starts with "&", which YAML reads as an anchor; put the value in quotes`
	case node.Tag != "!!null":
		v.text, v.verbatim = node.Value, node.Tag == "!unsafe"
	}
	return v
}

func (c *converter) fillMapping(v *value, node *yaml.Node, depth int) {
	v.shape = mapShape
	var merges []*value
	seen := map[string]int{}
	for i := 0; i+1 < len(node.Content); i += 2 {
		key, item := node.Content[i], c.fromYAML(v.at.file, node.Content[i+1], depth+1)
		at := place{v.at.file, key.Line}
		switch first, repeated := seen[key.Value]; {
		case key.Kind != yaml.ScalarNode:
			v.flaw = `has a key that is not text; a value that starts with "{{" needs quotes`
		case key.Tag == "!!merge" && item.is(listShape):
			merges = append(merges, item.items...)
		case key.Tag == "!!merge":
			merges = append(merges, item)
		case repeated:
			c.fail(at, key.Value, `is given twice; the first is on line %d. Documents need "---" between them`, first)
		default:
			seen[key.Value], item.at = key.Line, at
			v.add(key.Value, item)
		}
	}
	for _, merge := range merges {
		if !merge.is(mapShape) {
			v.flaw = `has a "<<" that names no mapping`
		}
		for key, item := range merge.all {
			if _, known := seen[key]; !known {
				seen[key] = item.at.line
				v.add(key, item)
			}
		}
	}
}
