package pages

import (
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/sekisho/sekisho/internal/scope"
)

func TestEveryLanguageHasEveryMessage(t *testing.T) {
	needed := slices.Collect(maps.Keys(english.messages))
	for _, name := range scope.Named() {
		needed = append(needed, "scope."+name)
	}
	allProblems := append(slices.Collect(maps.Values(problems)), UserRequired, FormExpired, DeviceUnknown, ProblemOf(0))
	for _, problem := range allProblems {
		needed = append(needed, "problem."+string(problem)+".what", "problem."+string(problem)+".do")
	}
	for _, l := range languages {
		assert.Len(t, l.messages, len(english.messages), l.Tag)
		for _, key := range needed {
			assert.NotEmpty(t, l.messages[key], "%s in %s", key, l.Tag)
			placeholders := strings.Count(english.messages[key], "%")
			assert.Equal(t, placeholders, strings.Count(l.messages[key], "%"), "%s in %s", key, l.Tag)
		}
	}
}

func TestLanguageOf(t *testing.T) {
	padding := strings.Repeat("x-pad_", 10_000)
	for header, want := range map[string]string{
		"":                  "en",
		"ja":                "ja",
		"JA-jp,en;q=0.8":    "ja",
		"en;q=0.9,ja;q=0.1": "en",
		"fr,ja;q=0.5":       "ja",
		"fr":                "en",
		";;;":               "en",
		// Only the start of a long header is parsed.
		"ja," + padding: "ja",
		padding + ",ja": "en",
	} {
		r := httptest.NewRequest(http.MethodGet, "/", nil)
		r.Header.Set("Accept-Language", header)
		assert.Equal(t, want, languageOf(r).Tag, "%.40s", header)
	}
}

func TestAReasonFromTheURLIsNeverShown(t *testing.T) {
	assert.Equal(t, english.explain(loginFailed, ""), english.explain("call 555-0100", ""))
}
