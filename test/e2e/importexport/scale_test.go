package importexport

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// writeDirectory writes users with an identity each, and one group of them all, as oc would.
func writeDirectory(tb testing.TB, users int) string {
	tb.Helper()
	text := []byte("apiVersion: v1\nitems:\n")
	for i := range users {
		text = fmt.Appendf(text, `- apiVersion: user.openshift.io/v1
  fullName: Person %[1]d
  groups: null
  identities:
  - htpasswd:user%06[1]d
  kind: User
  metadata:
    creationTimestamp: "2021-03-04T05:06:07Z"
    name: user%06[1]d
    resourceVersion: "%[1]d"
    uid: aaaaaaaa-0000-4000-8000-%012[1]d
- apiVersion: user.openshift.io/v1
  extra:
    email: user%06[1]d@example.com
  kind: Identity
  metadata:
    creationTimestamp: "2021-03-04T05:06:07Z"
    name: htpasswd:user%06[1]d
    resourceVersion: "%[1]d"
    uid: bbbbbbbb-0000-4000-8000-%012[1]d
  providerName: htpasswd
  providerUserName: user%06[1]d
  user:
    name: user%06[1]d
    uid: aaaaaaaa-0000-4000-8000-%012[1]d
`, i)
	}
	text = append(text, "- kind: Group\n  metadata:\n    name: everyone\n  users:\n"...)
	for i := range users {
		text = fmt.Appendf(text, "  - user%06d\n", i)
	}
	path := filepath.Join(tb.TempDir(), "directory.yaml")
	require.NoError(tb, os.WriteFile(path, append(text, "kind: List\n"...), 0o600))
	return path
}

func TestImportResumesAfterAKill(t *testing.T) {
	t.Parallel()
	const users = 3000
	s := h.Start(t, h.Setup{})
	run := adminCommand(t, s, "import", writeDirectory(t, users))
	mapper := s.Mapper(t)
	first := run.Start(t)
	first.Await(t, "the first user", func() bool {
		_, err := mapper.GetUser(t.Context(), &mapperv1.GetUserRequest{Name: "user000000"})
		return err == nil
	})
	first.Kill()

	run.Output(t)
	exported := adminCommand(t, s, "export").Output(t)
	assert.Equal(t, users, strings.Count(exported, "kind: User\n"))
	assert.Equal(t, users, strings.Count(exported, "kind: Identity\n"))
	group, err := mapper.GetGroup(t.Context(), &mapperv1.GetGroupRequest{Name: "everyone"})
	require.NoError(t, err)
	assert.Len(t, group.GetUsers(), users)
	assert.Equal(t, "aaaaaaaa-0000-4000-8000-000000002999",
		s.Self(t, s.Token(t, s.AddUser(t, "user002999"))).Metadata.UID)
}

// peakMemory is the most memory that a running process has had resident, in MiB, or 0 once it has ended.
func peakMemory(pid int) float64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	match := regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)
	if match == nil {
		return 0
	}
	kib, _ := strconv.ParseFloat(string(match[1]), 64)
	return kib / 1024
}

// measureCommand polls for the peak, since the rusage of a child starts from its parent's peak.
func measureCommand(b *testing.B, name string, command h.Command) {
	b.Helper()
	var stderr bytes.Buffer
	cmd := exec.Command(command.Path, command.Args...)
	began := time.Now()
	cmd.Stderr = &stderr
	require.NoError(b, cmd.Start())
	var peak float64
	for {
		latest := peakMemory(cmd.Process.Pid)
		if latest == 0 {
			break
		}
		peak = latest
		time.Sleep(20 * time.Millisecond)
	}
	require.NoError(b, cmd.Wait(), stderr.String())
	b.ReportMetric(time.Since(began).Seconds(), name+"-s")
	b.ReportMetric(peak, name+"-cli-MiB")
}

func BenchmarkTransfer100000Users(b *testing.B) {
	file := writeDirectory(b, 100_000)
	for b.Loop() {
		s := h.StartApart(b, h.Setup{Config: "sekisho: {logLevel: info}"})
		mapper := s.Processes[pki.IdentityMapper].PID()
		b.ReportMetric(peakMemory(mapper), "idle-mapper-MiB")
		measureCommand(b, "import", adminCommand(b, s, "import", file))
		b.ReportMetric(peakMemory(mapper), "import-mapper-MiB")
		measureCommand(b, "export", adminCommand(b, s, "export"))
		b.ReportMetric(peakMemory(mapper), "export-mapper-MiB")
	}
}
