package configimport

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/internal/textfile"
)

// purpose is what a file beside the config is for.
type purpose int

const (
	secretFile purpose = iota
	usersFile
	certificateFile
	templateFile
)

const (
	privateMode fs.FileMode = 0o600
	publicMode  fs.FileMode = 0o644
)

var unsafeInName = regexp.MustCompile(`^[.-]+|[^A-Za-z0-9._-]+`)

// isPlaceholder recognises the manual's "<ca text>".
func isPlaceholder(text string) bool {
	return strings.HasPrefix(text, "<") && strings.HasSuffix(text, ">")
}

// reserve returns a file name that stays inside the directory and is nobody else's, whatever a provider is called.
func (c *converter) reserve(wanted string) string {
	const longest = 100
	safe := unsafeInName.ReplaceAllString(wanted, "_")
	safe = unsafeInName.ReplaceAllString(safe[max(0, len(safe)-longest):], "_")
	name := safe
	for n := 2; c.taken[strings.ToLower(name)]; n++ {
		name = fmt.Sprintf("%d-%s", n, safe)
	}
	c.taken[strings.ToLower(name)] = true
	return name
}

// keep adds a file, and returns its name for the config.
func (c *converter) keep(at place, wanted string, purpose purpose, content []byte) *value {
	file := File{Name: c.reserve(wanted), Mode: privateMode, content: content}
	switch purpose {
	case certificateFile:
		// Writing them afresh leaves behind a private key that shared their file.
		certificates, err := pki.ParseCertificates(content)
		if err != nil {
			c.fail(at, "", "cannot be used as certificates: %v", err)
		}
		file.Mode, file.content = publicMode, pki.EncodeCertificates(certificates...)
	case templateFile:
		file.Mode = publicMode
	default:
		if len(content) > 0 && !bytes.HasSuffix(content, []byte("\n")) {
			file.content = append(file.content, '\n')
		}
	}
	c.result.Files = append(c.result.Files, file)
	return textAt(at, file.Name)
}

// await names a file that the operator has to supply. The config keeps naming it, so the server will not start
// without it, and never trusts the system's roots in place of a CA.
func (c *converter) await(at place, key, wanted, why string) *value {
	name := c.reserve(wanted)
	c.result.Missing = append(c.result.Missing, at.problem(key, "%s; put the file at %s", why, filepath.Join(c.result.dir, name)))
	return textAt(at, name)
}

// locate resolves a path from an inventory, as Ansible would on this machine.
func (c *converter) locate(path *value) string {
	if rest, ok := strings.CutPrefix(path.text, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, rest)
		}
	}
	if filepath.IsAbs(path.text) {
		return path.text
	}
	return filepath.Join(c.inventory.home(path.at), path.text)
}

// copyFile is keep for a file that an inventory names. It may exist only on the master.
func (c *converter) copyFile(key string, path *value, wanted string, purpose purpose) *value {
	if path = c.word(key, path); path == nil {
		return nil
	}
	if strings.Contains(path.text, pemStart) || strings.Contains(path.text, "\n") {
		c.fail(path.at, key, "must be the name of a file, not its content")
		return nil
	}
	source := c.locate(path)
	if info, err := os.Stat(source); errors.Is(err, fs.ErrNotExist) {
		return c.await(path.at, key, wanted, source+" is not on this machine")
	} else if err == nil && !info.Mode().IsRegular() {
		c.fail(path.at, key, "%s is not a regular file", source)
		return nil
	}
	limit := config.MaxFileBytes
	if purpose == usersFile {
		limit = maxInputBytes
	}
	content, err := textfile.Read(source, limit)
	if err != nil {
		c.fail(path.at, key, "%v", err)
		return nil
	}
	return c.keep(path.at, wanted, purpose, content)
}

// secret moves a password into a file, and returns the mapping that names it.
func (c *converter) secret(at place, key, provider, text string) *value {
	if trimmed := strings.TrimRight(text, "\r\n"); trimmed != text {
		c.note(at, key, "ended in a line break, which is dropped")
		text = trimmed
	}
	if text == "" || !utf8.ValidString(text) {
		c.fail(at, key, "is empty, or is not UTF-8 text")
		return nil
	}
	source, stem := mapAt(at), provider+"-"+key
	if read, err := textfile.Decode([]byte(text)); err == nil && strings.TrimSpace(string(read)) == text {
		source.set("file", c.keep(at, stem, secretFile, read))
		return source
	}
	// A plain file is read without the white space around it. An encrypted one keeps every byte.
	encrypting := config.NewEncryptingKey()
	sealed, err := config.Encrypt([]byte(text), encrypting)
	if err != nil {
		c.fail(at, key, "%v", err)
	}
	c.note(at, key, "has white space that a plain file would lose, so it is written encrypted; check that the space is meant")
	source.set("file", c.keep(at, stem, secretFile, sealed))
	source.set("keyFile", c.keep(at, stem+".key", secretFile, encrypting))
	return source
}
