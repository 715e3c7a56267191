//go:build peers

package release1

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/gofrs/flock"
	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

// version says which sekisho binary to run.
type version string

const (
	release1 version = "release 1"
	current  version = "current"
)

// command returns a command that runs this version's binary, which is built on first use.
func (v version) command(t *testing.T, args ...string) h.Command {
	t.Helper()
	if v == current {
		return h.CLI(t, args...)
	}
	binary, err := release1Binary()
	require.NoError(t, err)
	return h.Command{Path: binary, Args: args}
}

var release1Binary = sync.OnceValues(buildRelease1)

// buildRelease1 returns the path of release 1's binary. The source and the binary stay under bin/ for the next run.
func buildRelease1() (string, error) {
	var stderr strings.Builder
	extract := exec.Command(filepath.Join(h.Root(), "tools", "release-source.sh"), "1")
	extract.Stderr = &stderr
	stdout, err := extract.Output()
	if err != nil {
		return "", fmt.Errorf("extracting release 1: %w\n%s", err, stderr.String())
	}
	source := strings.TrimSpace(string(stdout))

	// Another test process may be building the same file.
	lock := flock.New(source + ".lock")
	if err := lock.Lock(); err != nil {
		return "", err
	}
	defer lock.Close()

	// The source lies inside the current checkout, but must take neither that one's workspace nor its commit.
	binary := filepath.Join(source, "bin", "sekisho")
	build := exec.Command("go", "build", "-buildvcs=false", "-o", binary, "./cmd/sekisho")
	build.Dir = source
	build.Env = append(build.Environ(), "CGO_ENABLED=0", "GOWORK="+filepath.Join(source, "go.work"))
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building release 1: %w\n%s", err, output)
	}
	return binary, nil
}

// shell runs one version's sekisho command with a home directory of its own, where the command stores its logins.
type shell struct {
	t       *testing.T
	command h.Command
}

func newShell(t *testing.T, v version) shell {
	t.Helper()
	home := t.TempDir()
	command := v.command(t)
	command.Env = []string{
		"HOME=" + home,
		"XDG_CONFIG_HOME=" + home,
		"SEKISHO_TOKEN=",
		"SEKISHO_SERVER=",
		"KUBERNETES_EXEC_INFO=",
	}
	return shell{t: t, command: command}
}

// using returns a shell with the same home directory that runs another version.
func (sh shell) using(v version) shell {
	sh.command.Path = v.command(sh.t).Path
	return sh
}

// withInput returns a shell whose commands read this text from standard input.
func (sh shell) withInput(text string) shell {
	sh.command.Stdin = text + "\n"
	return sh
}

// run runs a command, which may fail.
func (sh shell) run(args ...string) h.Result {
	sh.t.Helper()
	return sh.command.With(args...).Run(sh.t)
}

// output runs a command that must succeed, and returns its standard output without the last newline.
func (sh shell) output(args ...string) string {
	sh.t.Helper()
	return strings.TrimSuffix(sh.command.With(args...).Output(sh.t), "\n")
}

// logIn runs "sekisho login", and returns what it prints.
func (sh shell) logIn(s *server, user string) string {
	sh.t.Helper()
	typing := sh.withInput(h.Password(user))
	return typing.output("login", s.URL, "--certificate-authority", s.Dir.Serving().CA, "--user", user)
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}
