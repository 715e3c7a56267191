package harness

import (
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/gofrs/flock"
	"github.com/stretchr/testify/require"
)

// Port returns a loopback port that is free, as is the one after it, and keeps other tests off both.
// It is below the range that the kernel gives to outgoing connections, so it stays free over a restart.
func Port(tb testing.TB) int {
	tb.Helper()
	dir := filepath.Join(Root(), "bin", "ports")
	require.NoError(tb, os.MkdirAll(dir, 0o755))
	for range 1000 {
		port := 20000 + 2*rand.N(5000)
		lock := flock.New(filepath.Join(dir, strconv.Itoa(port)))
		locked, _ := lock.TryLock()
		if locked && isFree(port) && isFree(port+1) {
			tb.Cleanup(func() { _ = lock.Close() })
			return port
		}
		_ = lock.Close()
	}
	require.FailNow(tb, "found no free port")
	return 0
}

// Address is Port as HOST:PORT.
func Address(tb testing.TB) string {
	tb.Helper()
	return "127.0.0.1:" + strconv.Itoa(Port(tb))
}

func isFree(port int) bool {
	listener, err := net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port))
	if err != nil {
		return false
	}
	return listener.Close() == nil
}
