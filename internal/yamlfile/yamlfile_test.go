package yamlfile_test

import (
	"fmt"
	"iter"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/sekisho/sekisho/internal/yamlfile"
)

// parseFirst parses the first document.
func parseFirst(text string) (*yaml.Node, *yamlfile.SyntaxError) {
	for root, err := range yamlfile.Parse([]byte(text)) {
		return root, err
	}
	return nil, nil
}

func TestSyntaxErrorsNameALineAndQuoteNothing(t *testing.T) {
	for text, want := range map[string]string{
		"a: hunter2: c":           "line 1: mapping values are not allowed",
		"a: 1\nb: *hunter2":       `line 2: a value starts with "*"`,
		"a:\n\tb: hunter2":        "line 2: found character that cannot start any token (YAML does not allow tabs",
		"a: 1\n\nb: hunter2\xe9.": "line 3: incomplete UTF-8",
		"a: 1\nb: hunter2\x01":    "line 2: control characters",
		"a: 1\nb:\u00a0hunter2\n": "no-break or full-width spaces",
	} {
		_, err := parseFirst(text)
		require.NotNil(t, err, text)
		assert.Contains(t, err.Error(), want)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

// mergeKey applies the merges of the mapping under the key "m".
func mergeKey(t *testing.T, budget *yamlfile.Budget, text string) yamlfile.Mapping {
	t.Helper()
	root, err := parseFirst(text)
	require.Nil(t, err)
	return budget.Mapping(yamlfile.Lookup(root, "m"))
}

func newBudget() *yamlfile.Budget { return &yamlfile.Budget{Nodes: 1000, BytesPerNode: 8} }

func TestOwnKeysOverrideMergedOnesAndEarlierMergesWin(t *testing.T) {
	mapping := mergeKey(t, newBudget(), `
base: &base {a: base, b: base, c: base}
left: &left {<<: *base, b: left}
right: &right {<<: *base, b: right, d: right}
m: {<<: [*left, *right], a: own}`)
	var got []string
	for _, field := range mapping.Fields {
		got = append(got, fmt.Sprintf("%s=%s line %d", field.Key.Value, field.Value.Value, field.Line))
	}
	assert.Equal(t, []string{"a=own line 5", "b=left line 3", "c=base line 2", "d=right line 4"}, got)
	assert.Empty(t, mapping.Duplicates)
	assert.Empty(t, mapping.BadMerges)
}

func TestMappingReportsMistakes(t *testing.T) {
	mapping := mergeKey(t, newBudget(), "m:\n  a: 1\n  a: 2\n  <<: text\n  <<: {b: 1, b: 2}")
	require.Len(t, mapping.Duplicates, 2)
	assert.Equal(t, 3, mapping.Duplicates[0].Line)
	assert.Equal(t, 2, mapping.Duplicates[0].FirstLine)
	assert.False(t, mapping.Duplicates[0].Merged)
	assert.True(t, mapping.Duplicates[1].Merged)
	require.Len(t, mapping.BadMerges, 1)
	assert.Equal(t, 4, mapping.BadMerges[0].Line)
}

func TestMergesCannotOutrunTheBudget(t *testing.T) {
	many := func(alias string) string { return "[" + strings.Repeat(alias+",", 40) + "]" }
	for name, text := range map[string]string{
		"cycle":    "m: &m {<<: *m}",
		"fan-out":  "a: &a {}\nb: &b {<<: " + many("*a") + "}\nm: {<<: " + many("*b") + "}",
		"long key": "a: &a {" + strings.Repeat("k", 400) + ": 1}\nm: {<<: " + many("*a") + "}",
	} {
		budget := newBudget()
		mergeKey(t, budget, text)
		assert.True(t, budget.Exceeded(), name)
	}
}

func TestParseJSON(t *testing.T) {
	roots, err := yamlfile.ParseJSON([]byte(`{"a": "\ud83d\ude00", "b": null}` + "\n" + `{"items": [1, true]}`))
	require.NoError(t, err)
	require.Len(t, roots, 2)
	assert.Equal(t, "😀", yamlfile.LookupText(roots[0], "a"))
	assert.Empty(t, yamlfile.LookupText(roots[0], "b"))
	assert.Equal(t, 2, roots[1].Line)
	assert.Len(t, yamlfile.Lookup(roots[1], "items").Content, 2)

	for text, want := range map[string]string{
		`{"a": "hunter2"`:             "ends early",
		"{\"a\": 1,\n\"b\": hunter2}": "line 2",
		"{\"a\": \"hunter2\xe9\"}":    "line 1 is not UTF-8",
		strings.Repeat("[", 1000):     "not valid JSON",
	} {
		_, err := yamlfile.ParseJSON([]byte(text))
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

// describeItems gives the line and the name of every item.
func describeItems(documents iter.Seq2[yamlfile.Document, error]) ([]string, error) {
	var described []string
	for document, err := range documents {
		if err != nil {
			return nil, err
		}
		for item, err := range document.Items() {
			if err != nil {
				return nil, err
			}
			described = append(described, fmt.Sprint(item.Line, yamlfile.LookupText(item, "name")))
		}
	}
	return described, nil
}

func TestSplitItemsAreTheSameAndAreNotInTheTree(t *testing.T) {
	const count = 10_000
	yamlList := "items:\n# comment\n" + strings.Repeat("- name: a\n  list:\n  - b\n\n", count) + "kind: List\n"
	jsonList := `{"items": [` + strings.Repeat("\n"+`{"name": "a", "items": [1]},`, count-1) + `{"name": "z"}]}`
	for text, split := range map[string]func([]byte) iter.Seq2[yamlfile.Document, error]{
		yamlList: yamlfile.SplitYAML,
		jsonList: yamlfile.SplitJSON,
	} {
		want, err := describeItems(yamlfile.WholeYAML([]byte(text)))
		require.NoError(t, err)
		require.Len(t, want, count)
		got, err := describeItems(split([]byte(text)))
		require.NoError(t, err)
		assert.Equal(t, want, got)
		for document, err := range split([]byte(text)) {
			require.NoError(t, err)
			assert.Empty(t, yamlfile.Lookup(document.Root, "items").Content)
		}
	}
}

func TestSplitYAMLFailsOnWhatOnlyLooksLikeAList(t *testing.T) {
	text := []byte("note: 'one\nitems:\n- two\nthree'\n")
	_, err := describeItems(yamlfile.SplitYAML(text))
	require.Error(t, err)
	items, err := describeItems(yamlfile.WholeYAML(text))
	require.NoError(t, err)
	assert.Empty(t, items)
}
