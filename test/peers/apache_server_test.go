//go:build peers

package peers

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

// apacheServer is the real Apache.
type apacheServer struct {
	*h.Process
	url, port, dir string
}

// prepareApache picks a port and a folder, and adds the users.
func prepareApache(t *testing.T, users ...string) *apacheServer {
	t.Helper()
	port := strconv.Itoa(h.Port(t))
	dir := t.TempDir()
	a := &apacheServer{url: "https://127.0.0.1:" + port, port: port, dir: dir}
	// Under root, the workers run as nobody.
	for _, folder := range []string{filepath.Dir(dir), dir} {
		require.NoError(t, os.Chmod(folder, 0o755))
	}
	var lines []byte
	for _, user := range users {
		htpasswd := h.Command{Path: "htpasswd", Args: []string{"-nbB", user, h.Password(user)}}
		lines = append(lines, htpasswd.Output(t)...)
	}
	a.write(t, "htpasswd", string(lines))
	return a
}

func (a *apacheServer) path(name string) string { return filepath.Join(a.dir, name) }

func (a *apacheServer) write(t *testing.T, name, text string) {
	t.Helper()
	require.NoError(t, os.MkdirAll(filepath.Dir(a.path(name)), 0o755))
	require.NoError(t, os.WriteFile(a.path(name), []byte(text), 0o644))
}

func (a *apacheServer) start(t *testing.T) *apacheServer {
	t.Helper()
	a.Process = h.Command{Path: "sh", Args: []string{"httpd.sh", a.dir, a.port}}.Start(t)
	a.AwaitPort(t, "127.0.0.1:"+a.port)
	return a
}

// curlResult is the last response that curl got.
type curlResult struct {
	status int
	// location is where a redirect leads.
	location string
	// output is the headers and the body.
	output string
}

// curl runs the real curl, and has it trust any server.
func curl(t *testing.T, args ...string) curlResult {
	t.Helper()
	flags := []string{
		"--silent", "--show-error", "--noproxy", "*", "--insecure", "--include",
		"--write-out", "%{stderr}%{http_code} %{redirect_url}",
	}
	result := h.Command{Path: "curl", Args: flags}.With(args...).Run(t)
	require.Zero(t, result.Code, result.Stderr)
	code, location, _ := strings.Cut(result.Stderr, " ")
	status, err := strconv.Atoi(code)
	require.NoError(t, err)
	return curlResult{status: status, location: location, output: result.Stdout}
}
