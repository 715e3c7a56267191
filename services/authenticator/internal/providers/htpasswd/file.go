package htpasswd

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// Table is a parsed file.
type Table struct {
	users index
	// decoys has one hash for each effort in the file.
	decoys map[effort]string
	// problems name lines and never quote them: a broken line may be a password.
	problems []string
}

// SplitLine returns the user and hash of a line. A third field is ignored, as Apache ignores it.
func SplitLine(line string) (user, hash string, isEntry bool) {
	line = strings.TrimSpace(strings.TrimPrefix(line, "\uFEFF"))
	if line == "" || line[0] == '#' {
		return "", "", false
	}
	user, rest, _ := strings.Cut(line, ":")
	hash, _, _ = strings.Cut(rest, ":")
	return strings.TrimSpace(user), strings.TrimSpace(hash), true
}

func Parse(text string) *Table {
	t := &Table{users: newIndex(text), decoys: map[effort]string{}}
	number, end := 0, 0
	for line := range strings.Lines(text) {
		number, end = number+1, end+len(line)
		user, hash, isEntry := SplitLine(line)
		if !isEntry {
			continue
		}
		if user == "" || !strings.Contains(line, ":") {
			t.complain(number, `is not "user:hash"`)
			continue
		}
		if !utf8.ValidString(user) {
			t.complain(number, "has a user name that is not UTF-8; save the file as UTF-8")
			continue
		}
		slot, _ := t.users.find(user)
		if *slot != 0 && len(t.problems) < mostProblems {
			t.complain(number, fmt.Sprintf("has the same user as line %d, and replaces it", t.users.lineNumber(*slot)))
		}
		cost, known := effortOf(hash)
		if known && t.decoys[cost] == "" {
			t.decoys[cost] = strings.Clone(hash)
		} else if !known {
			t.complain(number, "has no bcrypt, apr1, SHA-1 or SHA-crypt hash, so its user cannot log in; "+
				"crypt and plain text are not accepted, and two lines may have run together")
		}
		// A line that cannot be used still replaces an earlier one.
		if known || *slot != 0 {
			*slot = placeOf(end - len(line))
		}
	}
	const mostEfforts = 8
	if len(t.decoys) > mostEfforts {
		t.problems = append(t.problems, fmt.Sprintf(
			"its hashes have %d different costs, and each failed login pays all of them; use one cost", len(t.decoys)))
	}
	return t
}

const mostProblems = 20

func (t *Table) complain(line int, problem string) {
	if len(t.problems) < mostProblems {
		t.problems = append(t.problems, fmt.Sprintf("line %d %s", line, problem))
	}
}

// Verify checks a password. A failure costs one hash of each effort in the file, whoever the user is and
// whether or not they exist, so its time tells a guesser nothing.
func (t *Table) Verify(user string, password []byte) bool {
	// Nothing below keeps the file's text alive, so a slow hash cannot make a reload hold two copies.
	hash, decoys := t.users.hash(user), t.decoys
	own, usable := effortOf(hash)
	if usable && own.scheme.matches(hash, password) {
		return true
	}
	for cost, decoy := range decoys {
		if cost != own {
			cost.scheme.matches(decoy, password)
		}
	}
	return false
}

// Hash returns a copy of the user's hash, or "" if the file has no such user.
func (t *Table) Hash(user string) string { return t.users.hash(user) }
