// Package htpasswd edits files in Apache's htpasswd format.
package htpasswd

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/crypto/bcrypt"

	"github.com/sekisho/sekisho/internal/names"
	format "github.com/sekisho/sekisho/services/authenticator/internal/providers/htpasswd"
)

// MaxFileBytes is the size of the largest file that Sekisho reads.
const MaxFileBytes = format.MaxFileBytes

// Set returns the file's text with this user added, or their password changed. Comments, other users and a
// third field stay as they are.
func Set(text, user string, password []byte) (string, error) {
	if err := names.CheckProvider(user); err != nil {
		return "", fmt.Errorf("the user name %w", err)
	}
	switch read, _, _ := format.SplitLine(user + ":"); {
	case read != user:
		return "", errors.New(`the user name may not start with "#", or start or end with a space`)
	case len(password) == 0:
		return "", errors.New("the password may not be empty")
	case slices.Contains(password, 0):
		return "", errors.New("the password holds NUL bytes; if it comes from a file, save that as UTF-8")
	case len(password) > format.MaxBcryptBytes:
		return "", fmt.Errorf("the password may not be over %d bytes, since bcrypt would ignore the rest", format.MaxBcryptBytes)
	}
	hash, err := bcrypt.GenerateFromPassword(password, bcrypt.DefaultCost)
	if err != nil {
		return "", err
	}
	fresh := user + ":" + string(hash)
	edited, found := rewrite(text, user, func(line string) string {
		if fields := strings.SplitN(line, ":", 3); len(fields) == 3 {
			return fresh + ":" + fields[2] + "\n"
		}
		return fresh + "\n"
	})
	if !found {
		edited += fresh + "\n"
	}
	return edited, nil
}

// Remove returns the file's text without this user, and whether they were in it.
func Remove(text, user string) (edited string, found bool) {
	return rewrite(text, user, func(string) string { return "" })
}

// rewrite replaces each of the user's lines, and ends every line with a newline.
func rewrite(text, user string, replace func(line string) string) (edited string, found bool) {
	var out strings.Builder
	for line := range strings.Lines(text) {
		line = strings.TrimSuffix(line, "\n")
		if name, _, isEntry := format.SplitLine(line); isEntry && name == user {
			found = true
			out.WriteString(replace(line))
		} else {
			out.WriteString(line + "\n")
		}
	}
	return out.String(), found
}
