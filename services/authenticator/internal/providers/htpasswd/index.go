package htpasswd

import (
	"hash/maphash"
	"strings"
)

// index finds a user's line in the file's own text. It is an open-addressed hash table of places, because a
// map of a million users takes more memory than the file.
type index struct {
	text  string
	seed  maphash.Seed
	slots []place
}

// place is one more than the offset of a line, so that zero is an empty slot.
type place uint32

func placeOf(offset int) place { return place(offset + 1) } //nolint:gosec // MaxFileBytes fits.

// newIndex has room for every line with a usable hash twice over, so a search always ends.
func newIndex(text string) index {
	const shortestLine = 30
	lines := min(strings.Count(text, "\n"), len(text)/shortestLine) + 1
	return index{text, maphash.MakeSeed(), make([]place, 2*lines)}
}

// find returns the user's slot and hash, or else the empty slot that would be theirs.
func (x index) find(user string) (slot *place, hash string) {
	size := uint64(len(x.slots))
	for i := maphash.String(x.seed, user) % size; ; i = (i + 1) % size {
		if slot = &x.slots[i]; *slot == 0 {
			return slot, ""
		}
		line, _, _ := strings.Cut(x.text[*slot-1:], "\n")
		if name, hash, _ := SplitLine(line); name == user {
			return slot, hash
		}
	}
}

// hash returns a copy of the user's hash, or "".
func (x index) hash(user string) string {
	_, hash := x.find(user)
	return strings.Clone(hash)
}

func (x index) lineNumber(at place) int { return strings.Count(x.text[:at-1], "\n") + 1 }
