package htpasswd

import (
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/services/authenticator/provider"
)

func TestOnlyAWholeFileShowsThatSomeoneHasLeft(t *testing.T) {
	for text, want := range map[string]error{
		"ann:HASH\nbob:HASH\n":     nil,
		"bob:HASH\nann:$2y$1":      nil,
		"ann:HASH\n":               provider.ErrRejected,
		"ann:HASH":                 provider.ErrRejected,
		"bob:!HASH":                provider.ErrRejected,
		"ann:HASH\nbob:!":          provider.ErrRejected,
		"":                         provider.ErrUnclear,
		"# nobody\n\n":             provider.ErrUnclear,
		"ann:HASH\nbo":             provider.ErrUnclear,
		"ann:HASH\nbob:":           provider.ErrUnclear,
		"ann:HASH\nbob:{SHA}6UJOf": provider.ErrUnclear,
	} {
		file, _ := newFile(t, text)
		anHourAgo := time.Now().Add(-time.Hour)
		require.NoError(t, os.Chtimes(file.path, anHourAgo, anHourAgo))
		_, err := file.Recheck(t.Context(), "bob")
		assert.ErrorIs(t, err, want, "%q", text)
	}
}

func TestAFileThatHasJustChangedIsWaitedFor(t *testing.T) {
	file, _ := newFile(t, "ann:HASH\n")
	// A time just ahead keeps the file recent for longer, on a slow machine.
	soon := time.Now().Add(1500 * time.Millisecond)
	require.NoError(t, os.Chtimes(file.path, soon, soon))
	require.ErrorIs(t, file.findUser("bob"), provider.ErrUnclear)

	_, err := file.Recheck(t.Context(), "bob")
	require.ErrorIs(t, err, provider.ErrRejected)
}
