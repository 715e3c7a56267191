package configimport

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/sekisho/sekisho/internal/config"
)

var needsNoQuotes = regexp.MustCompile(`^(?:true|false|0|[1-9]\d{0,9})$`)

// origins says which input line each key of the config came from.
type origins map[string]place

func (c *converter) render(root *value) ([]byte, origins) {
	var out bytes.Buffer
	from := origins{}
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	encoder.CompactSeqIndent()
	if err := encoder.Encode(from.node("", root)); err != nil {
		c.fail(root.at, "", "writing YAML: %v", err)
	}
	return out.Bytes(), from
}

func (o origins) node(path string, v *value) *yaml.Node {
	o[path] = v.at
	switch v.shape {
	case listShape:
		node := &yaml.Node{Kind: yaml.SequenceNode}
		for i, item := range v.items {
			node.Content = append(node.Content, o.node(fmt.Sprintf("%s[%d]", path, i), item))
		}
		return node
	case mapShape:
		node := &yaml.Node{Kind: yaml.MappingNode}
		for key, item := range v.all {
			node.Content = append(node.Content, scalar(key), o.node(strings.TrimPrefix(path+"."+key, "."), item))
		}
		return node
	default:
		return scalar(v.text)
	}
}

func scalar(text string) *yaml.Node {
	node := &yaml.Node{Kind: yaml.ScalarNode, Value: text}
	if !needsNoQuotes.MatchString(text) {
		node.Tag = "!!str"
	}
	if text == "<<" || strings.Contains(text, "\n") {
		node.Style = yaml.DoubleQuotedStyle
	}
	return node
}

// trace moves a problem from the config, which nobody has seen, to the input line that caused it.
func (o origins) trace(problem config.Problem) config.Problem {
	problem.File, problem.Line = "", 0
	for key := problem.Key; key != ""; key = key[:max(0, strings.LastIndexAny(key, ".["))] {
		if at := o[key]; at.file != "" {
			problem.File, problem.Line = at.file, at.line
			break
		}
	}
	return problem
}

// finish renders the config, and holds it to the server's own rules.
func (c *converter) finish(kinds config.ProviderKinds) {
	for _, mapping := range []*value{c.config.section("oauthConfig"), c.config} {
		for _, key := range slices.Clone(mapping.keys) {
			if key != "oauthConfig" {
				mapping.set(key, mapping.get(key))
			}
		}
	}
	text, from := c.render(c.config)
	cfg, err := config.Parse(c.result.ConfigPath(), text, kinds)
	var problems config.Problems
	if err != nil && !errors.As(err, &problems) {
		c.fail(place{}, "", "%v", err)
	}
	for _, problem := range problems {
		c.problems.add(from.trace(problem))
	}
	for _, warning := range cfg.Warnings {
		c.result.Warnings = append(c.result.Warnings, from.trace(warning))
	}
	// It goes last, so that a config on disk always has its files.
	c.result.Files = append(c.result.Files, File{Name: configName, Mode: publicMode, content: text})
}
