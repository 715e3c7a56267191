//go:build peers

package release1

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// Release 1 writes its config over the stored clients as it starts.
func TestRelease1OnAnOlderConfigUndoesNothing(t *testing.T) {
	t.Parallel()
	older := newServer(t, release1, freeURL(t))
	older.startEtcd(t)
	base := readFile(t, older.ConfigFile())
	withClients := func(entries string) string {
		require.Contains(t, base, "  clients:\n")
		return strings.Replace(base, "  clients:\n", "  clients:\n"+entries, 1)
	}
	older.WriteFile(t, "config.yaml", withClients("  - {name: rotated, secret: old}\n"))
	older.serve(t, release1)
	older.stop(t)

	newer := older.replicaAt(freeURL(t))
	newerConfig := filepath.Join(filepath.Dir(older.ConfigFile()), "newer.yaml")
	entries := "  - {name: rotated, secret: new}\n  - {name: added, redirectURIs: ['https://added.example/']}\n"
	require.NoError(t, os.WriteFile(newerConfig, []byte(withClients(entries)), 0o600))
	newer.Processes[pki.Gateway] = current.command(t, "serve", "--config", newerConfig, "--listen", newer.Address()).Start(t)
	newer.AwaitReady(t)
	token := newer.Token(t, "ann", "client_id", "added")

	older.serve(t, release1)
	h.Await(t, "the client that release 1 deleted", func() bool { return newer.Accepts(t, token) })
	assert.Equal(t, []bool{false, true}, []bool{newer.AcceptsSecret(t, "rotated", "old"), newer.AcceptsSecret(t, "rotated", "new")})
	assert.Equal(t, []bool{true, false}, []bool{older.AcceptsSecret(t, "rotated", "old"), older.AcceptsSecret(t, "rotated", "new")})
}
