package harness

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// AuditLine is one audit event, decoded from JSON.
type AuditLine = map[string]any

// AuditLines returns the audit events of every process. There must be at least one.
func (s *Server) AuditLines(tb testing.TB) []AuditLine {
	tb.Helper()
	// One process may run several parts.
	processes := map[*Process]bool{}
	for _, process := range s.Processes {
		processes[process] = true
	}
	var lines []AuditLine
	for process := range processes {
		for text := range strings.Lines(process.Log()) {
			if !strings.HasPrefix(text, "{") {
				continue
			}
			var line AuditLine
			require.NoError(tb, json.Unmarshal([]byte(text), &line), text)
			lines = append(lines, line)
		}
	}
	require.NotEmpty(tb, lines)
	return lines
}
