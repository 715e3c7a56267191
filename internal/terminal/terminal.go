// Package terminal keeps text that people choose, such as a full name, from reaching a terminal as control codes.
package terminal

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// IsControl reports whether a terminal might act on a character instead of showing it.
func IsControl(r rune) bool {
	return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r)
}

// Printable replaces each control character with U+FFFD, except those in allowed.
func Printable(text, allowed string) string {
	return strings.Map(func(r rune) rune {
		if IsControl(r) && !strings.ContainsRune(allowed, r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

// Cells returns a copy of a table's row, with every control character replaced.
func Cells(row []string) []string {
	cells := make([]string, len(row))
	for i, cell := range row {
		cells[i] = Printable(cell, "")
	}
	return cells
}

// Escape rewrites the control characters in a JSON or YAML document as \u escapes, apart from newlines. The encoders
// leave some of them unescaped. The document keeps its meaning as long as every string that has one is in double quotes.
func Escape(document []byte) []byte {
	escaped := make([]byte, 0, len(document))
	for _, r := range string(document) {
		if IsControl(r) && r != '\n' {
			escaped = fmt.Appendf(escaped, `\u%04x`, r)
		} else {
			escaped = utf8.AppendRune(escaped, r)
		}
	}
	return escaped
}
