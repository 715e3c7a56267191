package opaque

import (
	"crypto/rand"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// A user code has about 34 bits of entropy. It has no vowels, so that it cannot spell a word (RFC 8628, 6.1).
const (
	userCodeLetters = "BCDFGHJKLMNPQRSTVWXZ"
	userCodeLength  = 8
)

// NewUserCode returns the code that a device shows, such as "BCDF-GHJK".
func NewUserCode() string {
	var code []byte
	for len(code) < userCodeLength {
		// rand.Text draws uniformly from the base32 alphabet, which includes all of userCodeLetters. Dropping the other
		// characters leaves a uniform choice among these.
		for _, letter := range []byte(rand.Text()) {
			if strings.IndexByte(userCodeLetters, letter) >= 0 {
				code = append(code, letter)
			}
		}
	}
	return NormalizeUserCode(string(code[:userCodeLength]))
}

// NormalizeUserCode puts a typed code in the form that the device shows. It ignores case and punctuation, and accepts
// full-width letters.
func NormalizeUserCode(typed string) string {
	upper := strings.ToUpper(norm.NFKC.String(typed))
	letters := strings.Map(func(r rune) rune {
		if r < 'A' || r > 'Z' {
			return -1 // Drop it.
		}
		return r
	}, upper)
	if len(letters) != userCodeLength {
		return letters
	}
	return letters[:userCodeLength/2] + "-" + letters[userCodeLength/2:]
}
