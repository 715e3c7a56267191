package harness

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// Sessions returns a user's active sessions, as an administrator sees them.
func (s *Server) Sessions(tb testing.TB, user string) []*issuerv1.Session {
	tb.Helper()
	page, err := s.Issuer(tb, pki.Admin).ListSessions(tb.Context(), &issuerv1.ListSessionsRequest{FieldSelector: "userName=" + user})
	require.NoError(tb, err)
	return page.GetSessions()
}
