//go:build peers

package release1

import (
	_ "embed"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/datadir"
	"github.com/sekisho/sekisho/internal/pki"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

//go:embed testdata/config.yaml
var configTemplate string

// server is a data directory and an address, which either version can serve.
type server struct {
	*h.Server
	// publicURL is the config's masterPublicURL. It differs from URL for a second replica.
	publicURL string
}

// newServer makes a data directory with one version's "sekisho init", and starts nothing.
func newServer(t *testing.T, v version, url string) *server {
	t.Helper()
	s := &server{
		Server: &h.Server{
			URL:       url,
			Dir:       datadir.Dir(t.TempDir()),
			GRPC:      map[pki.Role]string{},
			Processes: map[pki.Role]*h.Process{},
		},
		publicURL: url,
	}
	v.command(t, "init", string(s.Dir), "--config", s.ConfigFile(), "--url", url).Output(t)
	s.WriteFile(t, "config.yaml", strings.ReplaceAll(configTemplate, "${PUBLIC_URL}", url))
	require.NoError(t, os.WriteFile(s.UsersFile(), nil, 0o600))
	for _, user := range []string{"admin", "ann", "bob", "carol", "dave"} {
		s.AddUser(t, user)
	}
	return s
}

// freeURL returns an address for a gateway that no other test uses.
func freeURL(t *testing.T) string {
	t.Helper()
	return "https://" + h.Address(t)
}

// addSetting adds a line to the config's "sekisho" section.
func (s *server) addSetting(t *testing.T, line string) {
	t.Helper()
	s.WriteFile(t, "config.yaml", readFile(t, s.ConfigFile())+"  "+line+"\n")
}

// startEtcd starts an external etcd, and names it in the config.
func (s *server) startEtcd(t *testing.T) {
	t.Helper()
	s.Etcd = h.NewEtcd(t).Start(t, s.Dir)
	s.addSetting(t, fmt.Sprintf("etcd: {endpoints: [%q]}", s.Etcd.URL))
}

// serve runs all five parts in one process, and waits until it is ready.
func (s *server) serve(t *testing.T, v version) {
	t.Helper()
	s.Processes[pki.Gateway] = v.command(t, "serve", "--config", s.ConfigFile(), "--listen", s.Address()).Start(t)
	s.AwaitReady(t)
}

// stop shuts down the process that serve started.
func (s *server) stop(t *testing.T) {
	t.Helper()
	require.Zero(t, s.Gateway().Stop(), "the server's exit code")
}

// replicaAt returns a server with the same data directory and config at another address. It starts nothing.
func (s *server) replicaAt(url string) *server {
	return &server{
		Server: &h.Server{
			URL:       url,
			Dir:       s.Dir,
			Processes: map[pki.Role]*h.Process{},
		},
		publicURL: s.publicURL,
	}
}

// serveParts runs each part in a process of its own, on an external etcd, and waits until they are ready.
func (s *server) serveParts(t *testing.T, versions map[pki.Role]version) {
	t.Helper()
	s.startEtcd(t)
	// Release 1 makes the store, as it would have before an upgrade.
	s.serve(t, release1)
	s.stop(t)
	for part := range versions {
		if part != pki.Gateway {
			s.GRPC[part] = h.Address(t)
		}
	}
	s.addSetting(t, fmt.Sprintf("services: {authenticator: %q, identityMapper: %q, tokenIssuer: %q, userAgentPolicy: %q}",
		s.GRPC[pki.Authenticator], s.GRPC[pki.IdentityMapper], s.GRPC[pki.TokenIssuer], s.GRPC[pki.UserAgentPolicy]))

	// Each part starts after those that it calls, so that it does not have to wait and reconnect.
	for _, part := range []pki.Role{pki.Authenticator, pki.UserAgentPolicy, pki.IdentityMapper, pki.TokenIssuer} {
		serve := versions[part].command(t, "serve", "--config", s.ConfigFile(), "--only", string(part))
		s.Processes[part] = serve.With("--grpc-listen", s.GRPC[part]).Start(t)
		s.Processes[part].AwaitLog(t, "msg=serving")
	}
	serve := versions[pki.Gateway].command(t, "serve", "--config", s.ConfigFile(), "--only", string(pki.Gateway))
	s.Processes[pki.Gateway] = serve.With("--listen", s.Address()).Start(t)
	s.AwaitReady(t)
	h.Await(t, "token-issuer to reach identity-mapper", func() bool { return s.IssuerIsReady(t) })
}

// asAdmin sends a REST request with the admin certificate. The request must succeed.
func (s *server) asAdmin(t *testing.T, request h.Request) h.Response {
	t.Helper()
	request.Client = s.HTTP(t, s.Dir.Role(pki.Admin))
	defer request.Client.CloseIdleConnections()
	resp := s.Do(t, request)
	require.Equal(t, http.StatusOK, resp.Status, "%s: %s", request.Path, resp.Body)
	return resp
}

// issueCertificate runs one version's "sekisho certs issue", and returns the files that it wrote.
func (s *server) issueCertificate(t *testing.T, v version, kind string) datadir.Bundle {
	t.Helper()
	folder := t.TempDir()
	v.command(t, "certs", "issue", kind, "test", "--data-dir", string(s.Dir), "--out", folder).Output(t)
	return datadir.BundleIn(folder)
}
