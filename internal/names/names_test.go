package names_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/sekisho/sekisho/internal/names"
)

func TestRules(t *testing.T) {
	// validAs says which kinds of name a text is valid as.
	type validAs struct{ user, group, provider, identity bool }
	longest := strings.Repeat("a", names.MaxBytes)
	tests := map[string]validAs{
		"ann":          {user: true, group: true, provider: true},
		"山田 太郎":        {user: true, group: true, provider: true},
		longest:        {user: true, group: true, provider: true},
		"idp:ann":      {group: true, identity: true},
		"b64:YTpi":     {user: true, group: true, identity: true},
		"idp:b64:YTpi": {group: true, identity: true},
		"idp:a:b":      {group: true},
		"idp:":         {group: true},
		"system:admin": {identity: true},
	}
	for name, want := range tests {
		assert.Equal(t, want.user, names.CheckUser(name) == nil, "user %q", name)
		assert.Equal(t, want.group, names.CheckGroup(name) == nil, "group %q", name)
		assert.Equal(t, want.provider, names.CheckProvider(name) == nil, "provider %q", name)
		assert.Equal(t, want.identity, names.CheckIdentity(name) == nil, "identity %q", name)
	}
	for _, name := range []string{"", ".", "..", "~", "a/b", "a%b", "a\n", "\xff", longest + "a"} {
		for _, check := range []func(string) error{names.CheckUser, names.CheckGroup, names.CheckProvider} {
			require.Error(t, check(name), "%q", name)
		}
	}
}

func TestEncodeID(t *testing.T) {
	tests := map[string]string{
		"uid=bob,ou=users": "uid=bob,ou=users",
		"a:b":              "b64:YTpi",
		"a%b":              "b64:YSVi",
		"\xff\xff\xff":     "b64:____",
		"..":               "b64:Li4",
		"b64:YTpi":         "b64:YjY0OllUcGk",
	}
	for raw, want := range tests {
		assert.Equal(t, want, names.EncodeID(raw))
	}
}

func TestAnyIDEncodesToItsOwnValidName(t *testing.T) {
	pieces := rapid.SampledFrom([]string{
		"b64:", "a", "/", "_", ":", "%", ".", "~", "\x00", "\xff", "é", strings.Repeat("/", 128),
	})
	ids := rapid.SliceOfN(pieces, 1, 8)
	seen := map[string]string{}
	for seed := range 2000 {
		raw := strings.Join(ids.Example(seed), "")
		id := names.EncodeID(raw)
		require.NoError(t, names.CheckIdentity(names.Identity("idp", id)), "%q", raw)
		if earlier, ok := seen[id]; ok {
			require.Equal(t, earlier, raw, "two inputs have the ID %q", id)
		}
		seen[id] = raw
	}
}
