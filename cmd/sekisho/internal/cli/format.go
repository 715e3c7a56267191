package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sekisho/sekisho/cmd/sekisho/internal/importexport"
)

// outputFormat is the value of --output.
type outputFormat string

const (
	asTable outputFormat = "table"
	asName  outputFormat = "name"
	asJSON               = outputFormat(importexport.JSON)
	asYAML               = outputFormat(importexport.YAML)
)

var outputFormats = []string{string(asTable), string(asName), string(asJSON), string(asYAML)}

func formatFlag(cmd *cobra.Command) *outputFormat {
	format := asTable
	cmd.Flags().VarP(&format, "output", "o", "one of "+strings.Join(outputFormats, ", "))
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("output", cobra.FixedCompletions(outputFormats, cobra.ShellCompDirectiveNoFileComp)))
	return &format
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
