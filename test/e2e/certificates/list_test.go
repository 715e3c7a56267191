package certificates

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/internal/revocation"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestNothingThatHappensToAPartsListTakesARevocationBack(t *testing.T) {
	t.Parallel()
	apart := h.StartApart(t, h.Setup{})
	f := fixture{apart}
	path := f.Dir.Path("gateway", revocation.FileName)
	f.revoke(t, "--name", "first")
	older := h.ReadFile(t, path)
	lost := copyOf(t, f.Dir.Role(pki.Admin))
	f.revoke(t, lost.Cert())
	whole := h.ReadFile(t, path)
	stranger := fixture{h.Prepare(t, h.Setup{})}
	stranger.revoke(t, "--role", "service")
	foreign := h.ReadFile(t, stranger.Dir.Path("gateway", revocation.FileName))

	f.Processes = map[pki.Role]*h.Process{pki.Gateway: apart.Gateway()}
	awaitMetric := func(line string) {
		h.Await(t, line, func() bool {
			return strings.Contains(f.Do(t, h.Request{Path: "http://" + f.Metrics[pki.Gateway] + "/metrics"}).Body, line)
		})
	}
	for name, spoil := range map[string]func(){
		"missing":   func() { require.NoError(t, os.Remove(path)) },
		"empty":     func() { writeFile(t, path, "") },
		"cut short": func() { writeFile(t, path, whole[:len(whole)-10]) },
		"older":     func() { writeFile(t, path, older) },
		"foreign":   func() { writeFile(t, path, foreign) },
	} {
		f.certs(t, "renew").Output(t)
		awaitMetric("sekisho_revocation_list_reload_failed 0")
		f.awaitLog(t, "what was revoked stays revoked", spoil)
		awaitMetric("sekisho_revocation_list_reload_failed 1")
		// identity-mapper would refuse it too, so the gateway's own audit trail must have the refusal.
		f.awaitLog(t, "CERTIFICATE_REVOKED", func() { assert.Equal(t, http.StatusUnauthorized, f.status(t, lost), name) })
		f.Serve(t, "--only", "gateway", "--listen", h.Address(t)).Fails(t, 1, revocation.FileName)
	}
	awaitMetric("sekisho_revocation_list_entries 4")

	f.certs(t, "renew").Output(t)
	restarted := fixture{f.AnotherGateway(t)}
	assert.Equal(t, http.StatusUnauthorized, restarted.status(t, lost))
	restarted.awaitAdministers(t, f.Dir.Role(pki.Admin))
}

func TestARevocationOutlastsARestoreARenewalAndARestart(t *testing.T) {
	t.Parallel()
	f := fixture{h.Start(t, h.Setup{})}
	backup := filepath.Join(t.TempDir(), "backup")
	h.CLI(t, "backup", backup, "--data-dir", string(f.Dir), "--server", f.URL).Output(t)
	admin := f.Dir.Role(pki.Admin)
	lost := copyOf(t, admin)
	f.revoke(t, folderOf(admin))
	f.Gateway().Stop()

	h.CLI(t, "restore", backup, "--config", f.ConfigFile(), "--replace").Output(t)
	// Someone also puts the lost files back, and spoils two copies of the list.
	writeFile(t, admin.Cert(), h.ReadFile(t, lost.Cert()))
	writeFile(t, admin.Key(), h.ReadFile(t, lost.Key()))
	writeFile(t, f.Dir.Path("authority", revocation.FileName), "spoiled")
	require.NoError(t, os.Remove(f.Dir.Path("token-issuer", revocation.FileName)))
	f.certs(t, "renew", "--all").Output(t)
	f.Gateway().Start(t)
	f.AwaitReady(t)
	assert.Equal(t, http.StatusUnauthorized, f.status(t, lost))
	assert.Equal(t, http.StatusOK, f.status(t, admin))
}

func TestTheListIsNeverStartedAfresh(t *testing.T) {
	t.Parallel()
	f := fixture{h.Prepare(t, h.Setup{})}
	proxy := f.issue(t, "proxy", "apache")
	f.revoke(t, folderOf(proxy))

	require.NoError(t, os.Remove(f.Dir.Path("authority", "services.crt")))
	h.CLI(t, "init", string(f.Dir), "--config", f.ConfigFile()).Output(t)
	list, err := revocation.Load(pki.Disk{}, f.Dir.Role(pki.Authenticator).CA)
	require.NoError(t, err)
	require.Error(t, list.Check(h.TLS(t, proxy).Certificates[0].Leaf), "a new services CA signs the same list")

	copies, err := filepath.Glob(f.Dir.Path("*", revocation.FileName))
	require.NoError(t, err)
	for _, path := range copies {
		require.NoError(t, os.Remove(path))
	}
	f.certs(t, "revoke", "--role", "service").Fails(t, 1, "no whole copy")
	f.certs(t, "renew", folderOf(proxy)).Fails(t, 1, "no whole copy")
	f.Serve(t, "--listen", f.Address()).Fails(t, 1, "no whole copy")
}
