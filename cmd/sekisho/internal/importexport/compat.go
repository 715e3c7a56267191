package importexport

import (
	"io"

	"github.com/sekisho/sekisho/cmd/sekisho/internal/printer"
	"github.com/sekisho/sekisho/internal/kube"
)

// Format is printer.Format.
type Format = printer.Format

// The formats.
const (
	YAML = printer.YAML
	JSON = printer.JSON
)

// WriteObject is printer.WriteObject.
func WriteObject(to io.Writer, format Format, object kube.Object) error {
	return printer.WriteObject(to, format, object)
}

// NewListWriter is printer.NewListWriter.
func NewListWriter(to io.Writer, format Format) *printer.ListWriter {
	return printer.NewListWriter(to, format)
}
