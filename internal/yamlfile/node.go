package yamlfile

import (
	"cmp"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Resolve returns the node that an alias refers to. It returns any other node as it is.
func Resolve(node *yaml.Node) *yaml.Node { return cmp.Or(node.Alias, node) }

// IsNull reports whether a node is absent, or is null in any of its spellings.
func IsNull(node *yaml.Node) bool {
	return node == nil || node.Kind == yaml.ScalarNode && node.ShortTag() == "!!null"
}

// A password that starts with "!" or "&" and has no quotes is valid YAML, but is not the text that was meant.
// These are the messages for the two mistakes.
const (
	CustomTagMessage  = `starts with "!", which YAML reads as a tag; put the value in quotes`
	BareAnchorMessage = `starts with "&", which YAML reads as an anchor; put the value in quotes`
)

// HasCustomTag reports whether a node has a tag that is not one of YAML's own, as in "secret: !hunter2".
func HasCustomTag(node *yaml.Node) bool {
	return node.Style&yaml.TaggedStyle != 0 && !strings.HasPrefix(node.Tag, "!!")
}

// IsBareAnchor reports whether a node is an anchor with no value, as in "secret: &hunter2".
func IsBareAnchor(node *yaml.Node) bool {
	return node != nil && node.Anchor != "" && IsNull(node)
}

// ParseBool reads the spellings of a boolean that YAML 1.1, Kubernetes and Ansible accept, in any case.
func ParseBool(text string) (value, ok bool) {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return true, true
	case "false", "no", "off":
		return false, true
	}
	return false, false
}
