package cli

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/textfile"
)

func secretCommand() *cobra.Command {
	return parentCommand("secret", "Encrypt secrets for the config", secretEncryptCommand())
}

func secretEncryptCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "encrypt --key-file FILE",
		Short: "Encrypt a secret, and print the result",
		Long: `Encrypt a secret, and print the result. The secret is prompted for, or read from standard input.

Save the result in a file, and name both that file and the key file in the config:

  bindPassword: {file: bind.encrypted, keyFile: bind.key}`,
		Example: "  sekisho secret encrypt --key-file bind.key > bind.encrypted",
		Args:    cobra.NoArgs,
	}
	var keyFile string
	cmd.Flags().StringVar(&keyFile, "key-file", "",
		"Encrypt with the key in `FILE`, which is generated if it does not exist")
	markRequired(cmd, "key-file")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		secret, err := newPrompter(cmd).multilineSecret("Secret")
		if err != nil {
			return err
		}
		key, err := readOrCreateKey(cmd, keyFile)
		if err != nil {
			return err
		}
		encrypted, err := config.Encrypt([]byte(secret), key)
		if err != nil {
			return fmt.Errorf("encrypting with %s: %w", keyFile, err)
		}
		_, err = cmd.OutOrStdout().Write(encrypted)
		return err
	}
	return cmd
}

func readOrCreateKey(cmd *cobra.Command, path string) ([]byte, error) {
	key, err := textfile.Read(path, config.MaxFileBytes)
	if errors.Is(err, fs.ErrNotExist) {
		return createKey(cmd, path)
	}
	if err != nil {
		return nil, err
	}
	return key, nil
}

func createKey(cmd *cobra.Command, path string) ([]byte, error) {
	key := config.NewEncryptingKey()
	if err := textfile.Write(path, key, 0o600); err != nil {
		return nil, err
	}
	say(cmd.ErrOrStderr(), "Made the key %s.", path)
	return key, nil
}
