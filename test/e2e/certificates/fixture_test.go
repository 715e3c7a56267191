package certificates

import (
	"crypto/tls"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"github.com/sekisho/sekisho/internal/datadir"
	"github.com/sekisho/sekisho/internal/pki"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

type fixture struct{ *h.Server }

func (f fixture) certs(t *testing.T, args ...string) h.Command {
	t.Helper()
	return h.CLI(t, "certs", "--data-dir", string(f.Dir)).With(args...)
}

func (f fixture) issue(t *testing.T, args ...string) datadir.Bundle {
	t.Helper()
	folder := filepath.Join(t.TempDir(), "out")
	f.certs(t, "issue", "--out", folder).With(args...).Output(t)
	return datadir.BundleIn(folder)
}

// revoke runs the command, and waits until every process has the list.
func (f fixture) revoke(t *testing.T, args ...string) string {
	t.Helper()
	var output string
	f.awaitLog(t, "loaded the revocation list", func() { output = f.certs(t, "revoke").With(args...).Output(t) })
	return output
}

// awaitLog makes a change, and waits until every process has logged the text once more.
func (f fixture) awaitLog(t *testing.T, text string, change func()) {
	t.Helper()
	before := map[*h.Process]int{}
	for _, process := range f.Processes {
		before[process] = strings.Count(process.Log(), text)
	}
	change()
	for process, count := range before {
		process.Await(t, text, func() bool { return strings.Count(process.Log(), text) > count })
	}
}

// status is the gateway's answer to an administrator's request with this certificate.
func (f fixture) status(t *testing.T, bundle datadir.Bundle) int {
	t.Helper()
	return f.Do(t, h.Request{Path: "/v1/users", Client: f.HTTP(t, bundle)}).Status
}

func (f fixture) awaitAdministers(t *testing.T, bundle datadir.Bundle) {
	t.Helper()
	h.Await(t, "the certificate to administer", func() bool { return f.status(t, bundle) == http.StatusOK })
}

func (f fixture) dial(t *testing.T, part pki.Role, settings *tls.Config) *grpc.ClientConn {
	t.Helper()
	conn, err := grpc.NewClient(f.GRPC[part], grpc.WithTransportCredentials(credentials.NewTLS(settings)))
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// health makes the one call that every role may make of every service.
func health(t *testing.T, conn *grpc.ClientConn) codes.Code {
	t.Helper()
	_, err := grpc_health_v1.NewHealthClient(conn).Check(t.Context(), &grpc_health_v1.HealthCheckRequest{})
	return status.Code(err)
}

func folderOf(bundle datadir.Bundle) string { return filepath.Dir(bundle.Stem) }

// copyOf is what someone finds: the folder as it is now.
func copyOf(t *testing.T, bundle datadir.Bundle) datadir.Bundle {
	t.Helper()
	folder := t.TempDir()
	require.NoError(t, os.CopyFS(folder, os.DirFS(folderOf(bundle))))
	return datadir.Bundle{
		Stem: filepath.Join(folder, filepath.Base(bundle.Stem)),
		CA:   filepath.Join(folder, filepath.Base(bundle.CA)),
	}
}

func serialOf(t *testing.T, bundle datadir.Bundle) string {
	t.Helper()
	return pki.Serial(h.TLS(t, bundle).Certificates[0].Leaf)
}

// snapshot returns the content of every file in a folder.
func snapshot(t *testing.T, folder string) map[string]string {
	t.Helper()
	files := map[string]string{}
	require.NoError(t, filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[path] = h.ReadFile(t, path)
		}
		return err
	}))
	return files
}

func writeFile(t *testing.T, path, content string) {
	t.Helper()
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
}
