package cli

import (
	"errors"
	"runtime/debug"

	"github.com/spf13/cobra"
)

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			build, ok := debug.ReadBuildInfo()
			if !ok {
				return errors.New("this binary carries no version")
			}
			say(cmd.OutOrStdout(), "sekisho %s, built with %s", build.Main.Version, build.GoVersion)
			return nil
		},
	}
}
