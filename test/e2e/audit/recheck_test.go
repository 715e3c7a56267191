package audit

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

// expectOnce asserts that the whole trail has exactly one such line. It is for work that no request caused.
func (a trail) expectOnce(text string) {
	a.t.Helper()
	lines := slices.DeleteFunc(a.server.AuditLines(a.t), func(line h.AuditLine) bool { return !hasFields(line, "event="+text) })
	if assert.Len(a.t, lines, 1, text) {
		assert.NotEmpty(a.t, lines[0]["request_id"], text)
	}
	event, _, _ := strings.Cut(text, " ")
	a.seen[event] = true
}

func checkRecheckEvents(t *testing.T, s *h.Server, a trail) {
	t.Helper()
	s.TokenFor(t, h.Challenge("", "").WithHeader("X-User", "joiner", "X-Groups", "dev"))
	a.expectOnce("groups.changed user=joiner identity=proxy:joiner groups_added=[proxy:dev] actor=<nil>")

	before := h.ReadFile(t, s.UsersFile())
	var leaver string
	for range 25 {
		leaver = s.NewUser(t)
		s.Token(t, leaver)
	}
	require.NoError(t, os.WriteFile(s.UsersFile(), []byte(before), 0o600))
	h.Await(t, "the provider to be held", func() bool {
		return strings.Contains(s.Recheck(t, "htpasswd").Run(t).Stderr, "--confirm")
	})
	s.Recheck(t, "htpasswd").With("--confirm").Output(t)

	a.expectOnce("recheck.held provider=htpasswd")
	a.expectOnce("identity.missing provider=htpasswd user=" + leaver)
	a.expectOnce("identity.ended reason=IDENTITY_GONE actor=<nil> identity=htpasswd:" + leaver)
}
