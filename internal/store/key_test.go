package store_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/sekisho/sekisho/internal/store"
)

func TestKeyLayout(t *testing.T) {
	require.Equal(t, store.Key("t/a%2Fb/%/100%25/%0A/é"), table.Key("a/b", "", "100%", "\n", "é"))
	require.Equal(t, store.Key("t/"), table.Prefix())
}

func TestPartsCannotReachIntoEachOther(t *testing.T) {
	piece := rapid.SampledFrom([]string{"", "a", "/", "%", "%2F", "%25", "\x00", "\xff", "+", " "})
	part := rapid.Map(rapid.SliceOfN(piece, 0, 2), func(pieces []string) string { return strings.Join(pieces, "") })
	parts := rapid.SliceOfN(part, 1, 3)
	for seed := range 2000 {
		a := parts.Example(2 * seed)
		b := parts.Example(2*seed + 1)
		require.Equal(t, a, table.Key(a...).Parts())
		require.False(t, strings.HasSuffix(string(table.Key(a...)), "/"), "%q looks like a prefix", a)
		below := len(b) > len(a) && slices.Equal(a, b[:len(a)])
		require.Equal(t, below, strings.HasPrefix(string(table.Key(b...)), string(table.Prefix(a...))), "%q, %q", a, b)
	}
}
