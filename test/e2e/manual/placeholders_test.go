package manual

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// A page shows real output, in which two kinds of text differ from run to run and so stand for others:
//
//   - A random value is shortened with an ellipsis, as in "sha256~7CyyrEb1…" or "eyJhbGci…tz9zCsQ".
//   - A time is a Unix time, or an RFC 3339 date or timestamp.
const (
	ellipsis         = "…"
	shortenedPattern = `[\w-]+` + ellipsis + `[\w-]*`
	randomPattern    = `[\w.%-]+`
	timePattern      = `\b\d{10}\b|\d{4}-\d\d-\d\d(?:T[\d:.]+Z)?`
)

var (
	shortened   = regexp.MustCompile(shortenedPattern)
	placeholder = regexp.MustCompile(shortenedPattern + "|" + timePattern)
)

// randomValues maps each shortened value on a page to the value that it has in this run.
type randomValues map[string]string

// match requires the actual text to be what the page shows, apart from placeholders and the width of white space.
// It records the random values. Two that the page shows alike must be equal, and two that it does not must differ.
func (r randomValues) match(t *testing.T, shown, actual string) {
	t.Helper()
	shown = collapseSpace(shown)
	actual = collapseSpace(actual)

	var pattern strings.Builder
	placeholders := placeholder.FindAllString(shown, -1)
	for i, literal := range placeholder.Split(shown, -1) {
		pattern.WriteString(regexp.QuoteMeta(literal))
		switch {
		case i == len(placeholders):
		case strings.Contains(placeholders[i], ellipsis):
			pattern.WriteString("(" + randomPattern + ")")
		default:
			pattern.WriteString("(?:" + timePattern + ")")
		}
	}
	groups := regexp.MustCompile("^" + pattern.String() + "$").FindStringSubmatch(actual)
	require.NotNil(t, groups, "the page shows:\n%s\nbut the product gives:\n%s", shown, actual)

	values := groups[1:]
	for i, name := range shortened.FindAllString(shown, -1) {
		for knownName, knownValue := range r {
			require.Equal(t, name == knownName, values[i] == knownValue,
				"the page shows %s and %s, where the product gives %s and %s", name, knownName, values[i], knownValue)
		}
		r[name] = values[i]
	}
}

// expand replaces each shortened value with the one from this run.
func (r randomValues) expand(t *testing.T, shown string) string {
	t.Helper()
	return shortened.ReplaceAllStringFunc(shown, func(name string) string {
		require.Contains(t, r, name, "no earlier output has this value")
		return r[name]
	})
}

func collapseSpace(text string) string {
	return strings.Join(strings.Fields(text), " ")
}
