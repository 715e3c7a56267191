//go:build bench

// Package bench measures the real binary. It reports figures and asserts none: it fails only on a wrong answer.
package bench

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

const connections = 64

// worker does one operation on a connection of its own, and checks the answer. n counts the operations.
type worker func(n int) error

// result is the measurements of one load.
type result struct {
	rate     float64
	p50, p99 time.Duration
	// cpu is each watched process's time for one operation, and "load" is this process's.
	cpu map[string]time.Duration
	// peak is the most memory that each has had so far, in MB.
	peak map[string]int
}

// load says how much to do, and what to watch meanwhile.
type load struct {
	// times is how many operations to do. With none, it goes on for $BENCH_SECONDS after warming up.
	times   int
	watched map[string]*h.Process
}

func connectAll(connect func() worker) []worker {
	workers := make([]worker, connections)
	for i := range workers {
		workers[i] = connect()
	}
	return workers
}

func (l load) run(t *testing.T, connect func() worker) result {
	t.Helper()
	return l.runWith(t, connectAll(connect))
}

func (l load) runWith(t *testing.T, workers []worker) result {
	t.Helper()
	if l.times > 0 {
		return l.measure(t, workers, time.Hour)
	}
	seconds, _ := strconv.Atoi(os.Getenv("BENCH_SECONDS"))
	l.measure(t, workers, time.Second)
	return l.measure(t, workers, time.Duration(max(seconds, 1))*time.Second)
}

// measure runs the workers until they have done l.times operations, or for the longest time.
func (l load) measure(t *testing.T, workers []worker, longest time.Duration) result {
	t.Helper()
	pids := map[string]int{"load": os.Getpid()}
	for name, process := range l.watched {
		pids[name] = process.PID()
	}
	cpuBefore := map[string]time.Duration{}
	for name, pid := range pids {
		cpuBefore[name] = cpuTime(t, pid)
	}

	var next atomic.Int64
	var running sync.WaitGroup
	latencies := make([][]time.Duration, len(workers))
	failures := make([]error, len(workers))
	started := time.Now()
	for i, work := range workers {
		running.Go(func() {
			last := time.Now()
			for failures[i] == nil && last.Sub(started) < longest {
				n := int(next.Add(1)) - 1
				if l.times > 0 && n >= l.times {
					return
				}
				failures[i] = work(n)
				now := time.Now()
				latencies[i] = append(latencies[i], now.Sub(last))
				last = now
			}
		})
	}
	running.Wait()
	elapsed := time.Since(started)
	all := slices.Concat(latencies...)
	slices.Sort(all)
	for _, failure := range failures {
		require.NoError(t, failure)
	}

	r := result{
		rate: float64(len(all)) / elapsed.Seconds(),
		p50:  all[len(all)/2],
		p99:  all[len(all)*99/100],
		cpu:  map[string]time.Duration{},
		peak: map[string]int{},
	}
	for name, pid := range pids {
		r.cpu[name] = (cpuTime(t, pid) - cpuBefore[name]) / time.Duration(len(all))
		r.peak[name] = memory(t, pid, "status", "VmHWM")
	}
	return r
}

func cpuTime(t *testing.T, pid int) time.Duration {
	t.Helper()
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	require.NoError(t, err)
	// The fields are counted from the end of the program's name, which may hold spaces. See proc_pid_stat(5).
	fields := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')'):]))
	const utimeField = 12
	const stimeField = 13
	user, err := strconv.Atoi(fields[utimeField])
	require.NoError(t, err)
	system, err := strconv.Atoi(fields[stimeField])
	require.NoError(t, err)
	const tick = 10 * time.Millisecond
	return time.Duration(user+system) * tick
}

// memory reads a line of a file in /proc/PID, in MB.
func memory(t *testing.T, pid int, file, line string) int {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, file))
	require.NoError(t, err)
	_, rest, _ := strings.Cut(string(status), line+":")
	kilobytes, err := strconv.Atoi(strings.Fields(rest)[0])
	require.NoError(t, err)
	return kilobytes * 1024 / 1_000_000
}

// httpConn is one HTTP/1.1 connection. It shares the cores with the server, so it does less than http.Client would.
type httpConn struct {
	conn *tls.Conn
	in   *bufio.Reader
	out  []byte
	body bytes.Buffer
	host string
}

func dialHTTP(t *testing.T, address string) *httpConn {
	t.Helper()
	conn, err := tls.Dial("tcp", address, &tls.Config{InsecureSkipVerify: true})
	require.NoError(t, err)
	require.NoError(t, conn.SetDeadline(time.Now().Add(time.Hour)))
	t.Cleanup(func() { _ = conn.Close() })
	return &httpConn{conn: conn, in: bufio.NewReader(conn), host: address}
}

type response struct {
	header http.Header
	// body is good until the connection's next request.
	body []byte
}

// send makes a GET, or a POST if there is a form. Any status but this one is an error.
func (w *httpConn) send(path, basic, form string, status int) (response, error) {
	method := http.MethodGet
	if form != "" {
		method = http.MethodPost
	}
	w.out = append(w.out[:0], method+" "+path+" HTTP/1.1\r\nHost: "+w.host+"\r\nAuthorization: Basic "+basic+"\r\n"...)
	if form != "" {
		w.out = append(w.out, "Content-Type: application/x-www-form-urlencoded\r\n"+
			"Content-Length: "+strconv.Itoa(len(form))+"\r\n"...)
	}
	w.out = append(w.out, "\r\n"...)
	w.out = append(w.out, form...)
	if _, err := w.conn.Write(w.out); err != nil {
		return response{}, err
	}
	resp, err := http.ReadResponse(w.in, nil)
	if err != nil {
		return response{}, err
	}
	defer resp.Body.Close()
	w.body.Reset()
	if _, err := w.body.ReadFrom(resp.Body); err != nil {
		return response{}, err
	}
	if resp.StatusCode != status {
		return response{}, fmt.Errorf("%s answered %d: %s", path, resp.StatusCode, w.body.Bytes())
	}
	return response{header: resp.Header, body: w.body.Bytes()}, nil
}

// between returns the text after start and before end. It must not be empty.
func between(text, start, end string) (string, error) {
	_, rest, _ := strings.Cut(text, start)
	value, _, _ := strings.Cut(rest, end)
	if value == "" {
		return "", fmt.Errorf("no %s in %s", start, text)
	}
	return value, nil
}

// issuedToken is a token, and a marker that its introspection response must contain.
type issuedToken struct {
	token, marker string
}

// introspect asks about tokens drawn at random.
func introspect(t *testing.T, address, path, client string, tokens []issuedToken) func() worker {
	t.Helper()
	return func() worker {
		w := dialHTTP(t, address)
		return func(int) error {
			drawn := tokens[rand.N(len(tokens))]
			resp, err := w.send(path, client, "token="+drawn.token, http.StatusOK)
			if err != nil {
				return err
			}
			if !bytes.Contains(resp.body, []byte(`"active":true`)) || !bytes.Contains(resp.body, []byte(drawn.marker)) {
				return fmt.Errorf("wanted an active token with %s, and got %s", drawn.marker, resp.body)
			}
			return nil
		}
	}
}
