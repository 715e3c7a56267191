package harness

import (
	"bytes"
	"context"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Patience is the timeout of every wait. It is long, because its job is to find what is stuck, not what is slow.
const Patience = 2 * time.Minute

// Result is the output and exit code of a command.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// Command is a program to run to its end.
type Command struct {
	Path  string
	Args  []string
	Env   []string
	Dir   string
	Stdin string
}

// Run runs the command. A program that is missing fails the test.
func (c Command) Run(tb testing.TB) Result {
	tb.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 5*Patience)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, c.Path, c.Args...)
	cmd.Env = append(os.Environ(), c.Env...)
	cmd.Dir = c.Dir
	cmd.Stdin = strings.NewReader(c.Stdin)
	cmd.Stdout = &stdout
	cmd.Stderr = &stderr
	if err := cmd.Run(); err != nil {
		_, exited := errors.AsType[*exec.ExitError](err)
		require.True(tb, exited, "running %s: %v", c.Path, err)
	}
	return Result{Stdout: stdout.String(), Stderr: stderr.String(), Code: cmd.ProcessState.ExitCode()}
}

// Fails runs the command, which must exit with this code and print the cause on its standard error.
func (c Command) Fails(tb testing.TB, code int, cause string) Result {
	tb.Helper()
	result := c.Run(tb)
	assert.Equal(tb, code, result.Code, "%q: %s", c.Args, result.Stderr)
	assert.Contains(tb, result.Stderr, cause, "%q", c.Args)
	return result
}

// Output runs the command, which must succeed.
func (c Command) Output(tb testing.TB) string {
	tb.Helper()
	result := c.Run(tb)
	require.Zero(tb, result.Code, "%s %q:\n%s%s", c.Path, c.Args, result.Stdout, result.Stderr)
	return result.Stdout
}

// With returns the command with more arguments.
func (c Command) With(args ...string) Command {
	c.Args = append(slices.Clip(c.Args), args...)
	return c
}

// WithStdin returns the command with this text as its standard input.
func (c Command) WithStdin(text string) Command {
	c.Stdin = text
	return c
}

// CLI returns the sekisho command with these arguments.
func CLI(tb testing.TB, args ...string) Command {
	tb.Helper()
	return Command{Path: Sekisho(tb), Args: args}
}

// cleanupSignal is the signal that ends a process after its test. Sekisho is killed, since it need not drain.
// Other programs are asked to stop, since they have children of their own to stop.
func (c Command) cleanupSignal() os.Signal {
	if filepath.Base(c.Path) == "sekisho" {
		return syscall.SIGKILL
	}
	return syscall.SIGTERM
}

// Process is a running server.
type Process struct {
	command Command
	logFile string
	cmd     *exec.Cmd
	exited  chan struct{}
}

// Start runs the command until the test ends. Its output is shown if the test fails.
func (c Command) Start(tb testing.TB) *Process {
	tb.Helper()
	p := &Process{command: c, logFile: filepath.Join(tb.TempDir(), "log")}
	p.Start(tb)
	tb.Cleanup(func() {
		p.Signal(p.command.cleanupSignal())
		p.Signal(syscall.SIGCONT)
		p.Wait()
		if tb.Failed() {
			log := p.Log()
			tb.Logf("output of %s %q:\n%s", filepath.Base(c.Path), c.Args, log[max(len(log)-6000, 0):])
		}
	})
	return p
}

// Start starts the process, or starts it again after it has ended.
func (p *Process) Start(tb testing.TB) {
	tb.Helper()
	log, err := os.OpenFile(p.logFile, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	require.NoError(tb, err)
	defer log.Close()
	cmd := exec.Command(p.command.Path, p.command.Args...)
	exited := make(chan struct{})
	cmd.Env = append(os.Environ(), p.command.Env...)
	cmd.Dir = p.command.Dir
	cmd.Stdout = log
	cmd.Stderr = log
	// The process gets a group of its own, since Apache signals its whole group when it stops.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	require.NoError(tb, cmd.Start())
	p.cmd = cmd
	p.exited = exited
	go func() {
		defer close(exited)
		_ = cmd.Wait() // Process.Wait reads the exit code.
	}()
}

// PID is the process's ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// PeakMiB returns the most memory that the process has had resident. It works only on Linux.
func (p *Process) PeakMiB(tb testing.TB) int {
	tb.Helper()
	match := regexp.MustCompile(`VmHWM:\s*(\d+)`).FindStringSubmatch(ReadFile(tb, "/proc/"+strconv.Itoa(p.PID())+"/status"))
	require.NotNil(tb, match)
	kibibytes, err := strconv.Atoi(match[1])
	require.NoError(tb, err)
	return kibibytes >> 10
}

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(signal os.Signal) { _ = p.cmd.Process.Signal(signal) }

// Stop asks the process to end, and returns its exit code.
func (p *Process) Stop() int {
	p.Signal(syscall.SIGTERM)
	p.Signal(syscall.SIGCONT)
	return p.Wait()
}

// Wait returns the exit code, killing a process that takes too long.
func (p *Process) Wait() int {
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.Kill()
	}
	return p.cmd.ProcessState.ExitCode()
}

// Kill sends SIGKILL, and waits for the process to end.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.exited
}

// Log is all that the process has printed.
func (p *Process) Log() string {
	text, _ := os.ReadFile(p.logFile)
	return string(text)
}

// Await waits for a condition, and gives up at once if the process ends.
func (p *Process) Await(tb testing.TB, what string, met func() bool) {
	tb.Helper()
	Await(tb, what, func() bool {
		select {
		case <-p.exited:
			require.True(tb, met(), "the process ended while waiting for %s", what)
			return true
		default:
			return met()
		}
	})
}

// AwaitLog waits until the process has printed text.
func (p *Process) AwaitLog(tb testing.TB, text string) {
	tb.Helper()
	p.Await(tb, "the output "+text, func() bool { return strings.Contains(p.Log(), text) })
}

// AwaitPort waits until address accepts connections.
func (p *Process) AwaitPort(tb testing.TB, address string) {
	tb.Helper()
	p.Await(tb, address, func() bool {
		conn, err := net.DialTimeout("tcp", address, time.Second)
		if err != nil {
			return false
		}
		return conn.Close() == nil
	})
}

// Await polls until a condition is met.
func Await(tb testing.TB, what string, met func() bool) {
	tb.Helper()
	deadline := time.Now().Add(Patience)
	for !met() {
		require.True(tb, time.Now().Before(deadline), "gave up waiting for %s", what)
		time.Sleep(20 * time.Millisecond)
	}
}
