//go:build peers

package release1

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/datadir"
	"github.com/sekisho/sekisho/internal/pki"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestRevokingWhatRelease1IssuedAndRenewed(t *testing.T) {
	t.Parallel()
	s := newServer(t, release1, freeURL(t))
	service := s.issueCertificate(t, release1, "service")
	earlierAdmin := t.TempDir()
	require.NoError(t, os.CopyFS(earlierAdmin, os.DirFS(s.Dir.Path("admin"))))
	release1.command(t, "certs", "renew", "--all", "--data-dir", string(s.Dir)).Output(t)
	release1.command(t, "certs", "renew", filepath.Dir(service.Stem), "--data-dir", string(s.Dir)).Output(t)
	current.command(t, "certs", "revoke", s.Dir.Path("admin"), "--name", "test", "--data-dir", string(s.Dir)).Output(t)
	status := func(bundle datadir.Bundle) int {
		return s.Do(t, h.Request{Path: "/v1/users", Client: s.HTTP(t, bundle)}).Status
	}

	// Release 1 still runs on the directory, and leaves the list alone. The manual warns that it does not obey it.
	s.serve(t, release1)
	assert.Equal(t, http.StatusOK, status(s.Dir.Role(pki.Admin)))
	assert.Equal(t, http.StatusOK, status(datadir.BundleIn(earlierAdmin)))
	s.stop(t)

	s.serve(t, current)
	assert.Equal(t, http.StatusOK, status(s.Dir.Role(pki.Admin)))
	assert.Equal(t, http.StatusUnauthorized, status(datadir.BundleIn(earlierAdmin)))
	assert.Equal(t, http.StatusUnauthorized, status(service))
}
