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
		Short: "Generate a config from an Ansible inventory, or from OpenShift 4's OAuth resource, Secrets and ConfigMaps",
		Args:  cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if dir == "" {
				return errors.New("--out must name a directory")
			}
			return importConfig(cmd, args, dir)
		},
	}
	cmd.Flags().StringVar(&dir, "out", "", "Write config.yaml, and the files that it refers to, to this `directory`")
	cobra.CheckErr(cmd.MarkFlagRequired("out"))
	return cmd
}

func importConfig(cmd *cobra.Command, inputs []string, dir string) error {
	result, err := configimport.Convert(inputs, dir, authenticator.Kinds())
	if err != nil {
		return fmt.Errorf("nothing was written:\n%w", err)
	}
	if err := result.Write(); err != nil {
		return fmt.Errorf("nothing was written:\n%w", err)
	}

	out := cmd.OutOrStdout()
	for _, file := range result.Files {
		say(out, "wrote %s", filepath.Join(dir, file.Name))
	}
	printProblems(out, "Not carried over, or changed:", result.Notes)
	printProblems(out, "Warnings:", result.Warnings)
	printProblems(out, "The server will not start until you supply these:", result.Missing)
	if len(result.Missing) > 0 {
		say(out, "\nThen run: sekisho config check %s", result.ConfigPath())
		return nil
	}

	if err := checkImportedConfig(result.ConfigPath(), cmd.ErrOrStderr()); err != nil {
		return fmt.Errorf("the files were written, but the config cannot be used yet:\n%w", err)
	}
	say(out, "\n%s is good. It names no administrator; see sekisho.adminIdentities.", result.ConfigPath())
	return nil
}

// checkImportedConfig makes the checks that need the files to be on disk, such as those of templates and key pairs.
func checkImportedConfig(path string, stderr io.Writer) error {
	cfg, err := config.Load(path, authenticator.Kinds())
	if err != nil {
		return err
	}
	return server.Check(cfg, logging.New(stderr, slog.LevelWarn))
}

func printProblems(out io.Writer, heading string, problems config.Problems) {
	if len(problems) > 0 {
		say(out, "\n%s", heading)
	}
	for _, problem := range problems {
		say(out, "  %v", problem)
	}
}
