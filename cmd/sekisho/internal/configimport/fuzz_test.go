package configimport

import (
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/services/authenticator"
)

func FuzzLiteral(f *testing.F) {
	f.Add(`[{'a': (1, None), "b": r'\'', 'c': '''x\u00e9\101'''}, # c` + "\n \\\n]")
	f.Fuzz(func(t *testing.T, text string) {
		v := parseLiteral(position{line: 1}, text)
		require.LessOrEqual(t, v.at.line, 1+strings.Count(text, "\n"))
		if utf8.ValidString(text) {
			// Python reads Go's quoting of valid text the same way.
			require.Equal(t, newText(noPosition, text), parseLiteral(noPosition, strconv.Quote(text)))
		}
	})
}

func FuzzInventory(f *testing.F) {
	f.Add(sample(f, "hosts.ini"))
	f.Add(localUsers + "openshift_master_oauth_templates={'login': 'a'}\n" +
		"openshift_master_named_certificates=[{'certfile': 'a'}]")
	f.Add("all: {vars: {a: &a {b: c}, osm_custom_cors_origins: ['{{ d }}']}, " +
		"children: {masters: {hosts: {m: {<<: *a, d: e}}}}}")
	f.Fuzz(convertsOrRefuses)
}

func FuzzResources(f *testing.F) {
	f.Add(sample(f, "oauth.yaml"))
	f.Add(`{"kind": "OAuth", "spec": {"templates": {"login": {"name": "a"}}, ` +
		`"identityProviders": [{"type": "OpenID", "openID": {"claims": {"id": ["a"]}}}]}}`)
	f.Fuzz(convertsOrRefuses)
}

func convertsOrRefuses(t *testing.T, text string) {
	in := newInputs()
	in.readText("testdata/none/in", text)
	result, err := convert(in, "in", "out", authenticator.Kinds())
	if err != nil {
		require.NotEmpty(t, err.Error())
		return
	}
	for _, file := range result.Files {
		require.True(t, filepath.IsLocal(file.Name) && filepath.Base(file.Name) == file.Name, file.Name)
	}
}
