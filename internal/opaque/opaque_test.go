package opaque_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/opaque"
)

func TestDigest(t *testing.T) {
	text := strings.Repeat("A", 43)
	digest, ok := opaque.Digest(opaque.Prefix + text)
	assert.True(t, ok)
	assert.Equal(t, "DwBzhbb51LfusnSGBa_hqYSgo7-j8BTQnip4TOnlzRo", digest)
	for _, secret := range []string{"", text, opaque.Prefix, opaque.Prefix + text + "A"} {
		_, ok := opaque.Digest(secret)
		assert.False(t, ok, secret)
	}
}

func TestNew(t *testing.T) {
	format := regexp.MustCompile(`^sha256~\w[\w-]{42}$`)
	seen := map[string]bool{}
	for range 1000 {
		secret, digest := opaque.New()
		require.Regexp(t, format, secret)
		stored, _ := opaque.Digest(secret)
		require.Equal(t, stored, digest)
		seen[secret] = true
	}
	assert.Len(t, seen, 1000)
}
