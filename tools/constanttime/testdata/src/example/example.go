package example

import (
	"crypto/subtle"
	renamed "strings"
)

//sekisho:constanttime
func right(given, stored string) bool {
	return given != "" && subtle.ConstantTimeCompare([]byte(given), []byte(stored)) == 1
}

//sekisho:constanttime
func operator(given, stored [32]byte) bool { // want "operator makes no constant-time comparison"
	return given == stored // want "== does not take constant time"
}

//sekisho:constanttime
func shortcut(given, stored string) bool {
	if given != stored { // want "!= does not take constant time"
		return false
	}
	if !renamed.HasPrefix(given, stored) { // want "strings.HasPrefix does not take constant time"
		return false
	}
	return subtle.ConstantTimeCompare([]byte(given), []byte(stored)) == 1
}

func unmarked(a, b string) bool {
	return a == b
}
