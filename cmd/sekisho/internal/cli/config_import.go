package cli

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/sekisho/sekisho/cmd/sekisho/internal/configimport"
	"github.com/sekisho/sekisho/cmd/sekisho/internal/server"
	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/logging"
	"github.com/sekisho/sekisho/services/authenticator"
)

func configImportCommand() *cobra.Command {
	var dir string
	cmd := &cobra.Command{
		Use:   "import FILE... --out DIR",
		Short: "Make a config from an Ansible inventory, or from OpenShift 4's OAuth resource, Secrets and ConfigMaps",
		Args:  cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if dir == "" {
				return errors.New("--out must name a directory")
			}
			result, err := configimport.Convert(args, dir, authenticator.Kinds())
			if err == nil {
				err = result.Write()
			}
			if err != nil {
				return fmt.Errorf("nothing was written:\n%w", err)
			}
			out := cmd.OutOrStdout()
			for _, file := range result.Files {
				say(out, "wrote %s", filepath.Join(dir, file.Name))
			}
			sayProblems(out, "Not carried over, or changed:", result.Notes)
			sayProblems(out, "Warnings:", result.Warnings)
			sayProblems(out, "The server will not start until you supply these:", result.Missing)
			if len(result.Missing) > 0 {
				say(out, "\nThen run: sekisho config check %s", result.ConfigPath())
				return nil
			}
			// Only now can the parts open the files, and try the templates and key pairs.
			cfg, err := config.Load(result.ConfigPath(), authenticator.Kinds())
			if err == nil {
				err = server.Check(cfg, logging.New(cmd.ErrOrStderr(), slog.LevelWarn))
			}
			if err != nil {
				return fmt.Errorf("the files were written, but the config cannot be used yet:\n%w", err)
			}
			say(out, "\n%s is good. It names no administrator; see sekisho.adminIdentities.", result.ConfigPath())
			return nil
		},
	}
	cmd.Flags().StringVar(&dir, "out", "", "the `directory` for config.yaml and the files that it names")
	cobra.CheckErr(cmd.MarkFlagRequired("out"))
	return cmd
}

func sayProblems(out io.Writer, heading string, problems config.Problems) {
	if len(problems) > 0 {
		say(out, "\n%s", heading)
	}
	for _, problem := range problems {
		say(out, "  %v", problem)
	}
}
