// Package printer writes OpenShift's objects as YAML or JSON, one at a time or as a List. It escapes control
// characters, so the output is safe for a terminal and still reads back the same.
package printer

import (
	"encoding/json"
	"errors"
	"io"
	"regexp"

	"go.yaml.in/yaml/v3"

	"github.com/sekisho/sekisho/internal/kube"
	"github.com/sekisho/sekisho/internal/terminal"
	"github.com/sekisho/sekisho/internal/yamlfile"
)

// Format is how objects are written. A pointer to one is a flag's value.
type Format string

// The formats.
const (
	YAML Format = "yaml"
	JSON Format = "json"
)

func (f *Format) String() string { return string(*f) }

// Type is what the help calls the value.
func (*Format) Type() string { return "yaml|json" }

// Set takes the flag's argument.
func (f *Format) Set(name string) error {
	format := Format(name)
	if format != YAML && format != JSON {
		return errors.New("must be yaml or json")
	}
	*f = format
	return nil
}

// WriteObject writes one object.
func WriteObject(to io.Writer, format Format, object kube.Object) error {
	text, err := marshalObject(format, object)
	if err != nil {
		return err
	}
	_, err = to.Write(terminal.Escape(text))
	return err
}

func marshalObject(format Format, object kube.Object) ([]byte, error) {
	if format == YAML {
		return marshalYAML(object)
	}
	text, err := json.MarshalIndent(object, "", "  ")
	if err != nil {
		return nil, err
	}
	return append(text, '\n'), nil
}

// marshalYAML goes through JSON, since the objects' types have only json tags.
func marshalYAML[T any](value T) ([]byte, error) {
	text, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	roots, err := yamlfile.ParseJSON(text)
	if err != nil {
		return nil, err
	}
	root := roots[0]
	quoteStrings(root)
	return yamlfile.Marshal(root)
}

// quoteStrings puts double quotes on each string that needs them.
func quoteStrings(node *yaml.Node) {
	if node.Tag == "!!str" && needsQuotes(node.Value) {
		node.Style = yaml.DoubleQuotedStyle
	}
	for _, child := range node.Content {
		quoteStrings(child)
	}
}

var plainText = regexp.MustCompile(`^[A-Za-z][\w./:@ -]*\w$`)

// needsQuotes is stricter than the YAML library. Kubernetes reads YAML 1.1, in which a user named no is false, and
// terminal.Escape needs any control character to be inside double quotes.
func needsQuotes(text string) bool {
	_, isBool := yamlfile.ParseBool(text)
	return isBool || !plainText.MatchString(text)
}
