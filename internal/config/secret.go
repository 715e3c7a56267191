package config

import (
	"bytes"
	"fmt"
	"os"

	"go.yaml.in/yaml/v3"

	"github.com/sekisho/sekisho/internal/yamlfile"
)

// hidden is printed in place of a secret.
const hidden = "(hidden)"

// Secret is OpenShift's StringSource: text, or a mapping that says where the text is. It never prints.
type Secret struct {
	// source is a pointer, so that printing a struct around it with %v shows only an address.
	source *secretSource
}

type secretSource struct {
	// Value is a pointer too, because fmt follows the first pointer when given a verb that does not fit, such as %s.
	Value   *string `yaml:"value"`
	Env     string  `yaml:"env"`
	File    File    `yaml:"file"`
	KeyFile File    `yaml:"keyFile"`
	At      Cursor
}

func (s *Secret) decode(at Cursor) {
	const want = "text, or a mapping with value, env or file"
	source := &secretSource{Value: new(""), At: at}
	switch {
	case hasUnrecognizedKey(at):
		// The usual error would name the key, and in "{hunter2}" that is the secret.
		at.Errorf(`must be %s; put text that starts with "{" in quotes`, want)
	case at.is(yaml.MappingNode):
		decodeInto(at, source)
	case yamlfile.IsBareAnchor(at.node):
		at.Errorf(yamlfile.BareAnchorMessage)
	default:
		*source.Value = at.text(want)
	}

	count := source.count()
	switch {
	case count > 1:
		at.Errorf("may have only one of value, env and file")
	case count == 1:
		s.source = source
	case !source.KeyFile.IsZero():
		at.Errorf("has a keyFile and nothing to decrypt; add value, env or file")
	}
}

// hasUnrecognizedKey reports whether a mapping has a key that is neither one of a secret's nor a typo of one.
func hasUnrecognizedKey(at Cursor) bool {
	known := []string{"value", "env", "file", "keyFile"}
	for _, field := range at.mapping().Fields {
		if closestMatch(field.Key.Value, known) == "" {
			return true
		}
	}
	return false
}

// count returns how many of value, env and file are given.
func (s *secretSource) count() int {
	count := 0
	for _, setting := range []string{*s.Value, s.Env, s.File.Path} {
		if setting != "" {
			count++
		}
	}
	return count
}

// IsZero reports whether no secret is given.
func (s Secret) IsZero() bool { return s.source == nil }

// MarshalText says where the secret is, and not what it is.
func (s Secret) MarshalText() ([]byte, error) {
	switch {
	case s.IsZero():
		return nil, nil
	case s.source.Env != "":
		return fmt.Appendf(nil, "(from $%s)", s.source.Env), nil
	case !s.source.File.IsZero():
		return fmt.Appendf(nil, "(from %s)", s.source.File.Path), nil
	}
	return []byte(hidden), nil
}

// Reveal returns the secret, or "" when none is given. A source that turns out empty is an error, so a lost
// variable cannot turn a confidential client public or a bind anonymous. White space around a file's text is dropped,
// and so is a line break that ends a value or a variable: "|", echo and a CRLF file of variables each leave one.
func (s Secret) Reveal() (string, error) {
	if s.IsZero() {
		return "", nil
	}
	source := s.source
	text, err := source.read()
	if err != nil {
		return "", err
	}
	if source.KeyFile.IsZero() {
		if bytes.Contains(text, []byte("BEGIN "+encryptedBlock)) {
			return "", source.At.Problem("is encrypted, and has no keyFile")
		}
		return string(text), nil
	}
	key, err := source.KeyFile.Read()
	if err != nil {
		return "", err
	}
	plain, err := decrypt(text, key)
	if err != nil {
		return "", source.At.Problem("%v", err)
	}
	return string(plain), nil
}

// read returns the text, which may still be encrypted.
func (s *secretSource) read() ([]byte, error) {
	switch {
	case s.Env != "":
		text := trimLineBreak(os.Getenv(s.Env))
		if len(text) == 0 {
			return nil, s.At.Problem("the environment variable %q is not set, or is empty", s.Env)
		}
		return text, nil
	case !s.File.IsZero():
		return s.readFile()
	default:
		text := trimLineBreak(*s.Value)
		if len(text) == 0 {
			return nil, s.At.Problem("is only a line break")
		}
		return text, nil
	}
}

func (s *secretSource) readFile() ([]byte, error) {
	text, err := s.File.Read()
	if err != nil {
		return nil, err
	}
	text = bytes.TrimSpace(text)
	if len(text) == 0 {
		return nil, s.At.Problem("%s is empty", s.File.Path)
	}
	return text, nil
}

func trimLineBreak(text string) []byte { return bytes.TrimRight([]byte(text), "\r\n") }
