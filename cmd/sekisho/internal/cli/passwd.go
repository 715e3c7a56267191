package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/gofrs/flock"
	"github.com/spf13/cobra"

	"github.com/sekisho/sekisho/internal/textfile"
	"github.com/sekisho/sekisho/services/authenticator/htpasswd"
)

func passwdCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "passwd FILE USER",
		Short: "Add a user to an htpasswd file, change their password, or remove them",
		Long: `Add a user to an htpasswd file, change their password, or remove them.

The password is prompted for, or read from standard input, and is hashed with bcrypt. FILE is created if it does
not exist. A running server sees the change at once. A new password leaves the user's tokens valid.
Removing the user ends them at the next recheck.`,
		Example: "  sekisho passwd data/authenticator/users.htpasswd ann",
		Args:    cobra.ExactArgs(2),
	}
	var remove bool
	cmd.Flags().BoolVarP(&remove, "delete", "D", false, "Remove the user from the file")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path := args[0]
		user := args[1]
		if remove {
			return removeHtpasswdUser(path, user)
		}
		password, err := newPrompter(cmd).confirmedSecret("Password")
		if err != nil {
			return err
		}
		return editHtpasswd(path, func(text string) (string, error) {
			return htpasswd.Set(text, user, []byte(password))
		})
	}
	return cmd
}

func removeHtpasswdUser(path, user string) error {
	return editHtpasswd(path, func(text string) (string, error) {
		edited, found := htpasswd.Remove(text, user)
		if !found {
			return "", fmt.Errorf("%s has no user %q", path, user)
		}
		return edited, nil
	})
}

// editHtpasswd replaces a file's text with what edit returns. A missing file counts as empty. A lock keeps two
// commands from undoing each other's edits.
func editHtpasswd(path string, edit func(text string) (string, error)) (err error) {
	lock := flock.New(path + ".lock")
	if err := lock.Lock(); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, lock.Unlock()) }()

	text, err := textfile.Read(path, htpasswd.MaxFileBytes)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	edited, err := edit(string(text))
	if err != nil {
		return err
	}
	// An existing file keeps its permissions.
	mode := fs.FileMode(0o600)
	if info, err := os.Stat(path); err == nil {
		mode = info.Mode().Perm()
	}
	return textfile.Write(path, []byte(edited), mode)
}
