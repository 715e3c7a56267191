package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sekisho/sekisho/cmd/sekisho/internal/printer"
)

// outputFormat is the value of --output. It implements pflag.Value.
type outputFormat string

const (
	formatTable outputFormat = "table"
	formatName  outputFormat = "name"
	formatJSON               = outputFormat(printer.JSON)
	formatYAML               = outputFormat(printer.YAML)
)

var outputFormats = []string{string(formatTable), string(formatName), string(formatJSON), string(formatYAML)}

// formatFlag adds --output.
func formatFlag(cmd *cobra.Command) *outputFormat {
	format := formatTable
	cmd.Flags().VarP(&format, "output", "o", "Print in this `FORMAT`: table, name, or OpenShift's objects as json or yaml")
	completeFlagWith(cmd, "output", outputFormats...)
	return &format
}

// printsObjects reports whether the format shows whole objects, and not a summary of each.
func (f *outputFormat) printsObjects() bool {
	return *f == formatJSON || *f == formatYAML
}

func (f *outputFormat) String() string { return string(*f) }

func (*outputFormat) Type() string { return "FORMAT" }

func (f *outputFormat) Set(text string) error {
	if !slices.Contains(outputFormats, text) {
		return fmt.Errorf("must be one of %s", strings.Join(outputFormats, ", "))
	}
	*f = outputFormat(text)
	return nil
}
