package harness

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"sync"
	"testing"

	"github.com/gofrs/flock"
	"github.com/stretchr/testify/require"
)

// Root returns the path of the repository.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..", "..")
}

var (
	buildsMu sync.Mutex
	// builds has the outcome of each build, so that a test process builds each binary once.
	builds = map[string]error{}
)

// Build returns bin/<name>, built from a package of this repository.
func Build(tb testing.TB, name, pkg string) string {
	tb.Helper()
	path := filepath.Join(Root(), "bin", name)
	buildsMu.Lock()
	defer buildsMu.Unlock()
	if _, done := builds[name]; !done {
		builds[name] = goBuild(path, pkg)
	}
	require.NoError(tb, builds[name])
	return path
}

// goBuild holds a file lock, since other test processes build the same file. Only the first of them pays for the
// link: "go build" leaves an up-to-date binary as it is.
func goBuild(path, pkg string) error {
	bin := filepath.Join(Root(), "bin")
	if err := os.MkdirAll(bin, 0o755); err != nil {
		return err
	}
	lock := flock.New(filepath.Join(bin, "build.lock"))
	if err := lock.Lock(); err != nil {
		return err
	}
	defer lock.Close()

	cmd := exec.Command("go", "build", "-o", path, pkg)
	cmd.Dir = Root()
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building %s: %w\n%s", pkg, err, out)
	}
	return nil
}

// Sekisho returns the binary under test.
func Sekisho(tb testing.TB) string {
	tb.Helper()
	return Build(tb, "sekisho", "./cmd/sekisho")
}
