//go:build peers

package peers

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestAuthlib(t *testing.T) {
	t.Parallel()
	// Authlib does not form-encode a secret for Basic authentication, and decoding would change this one.
	const secret = "a+b c/%41"
	s := h.Start(t, h.Setup{Config: fmt.Sprintf(`sekisho:
  clients:
  - name: python
    secret: %q
    requirePKCE: true
    redirectURIs: ["http://127.0.0.1/callback"]
    grantTypes: [authorization_code, refresh_token, client_credentials]
`, secret)})
	user := s.AddUser(t, "山田")

	ctx, cancel := context.WithTimeout(t.Context(), h.Patience)
	// The python3 on PATH may not see Debian's modules.
	python := exec.CommandContext(ctx, "/usr/bin/python3", "testdata/authlib_client.py", s.URL, s.Dir.Serving().CA,
		secret)
	python.Stderr = t.Output()
	input, err := python.StdinPipe()
	require.NoError(t, err)
	output, err := python.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, python.Start())
	defer func() {
		cancel()
		_ = python.Wait()
	}()
	lines := bufio.NewScanner(output)

	require.True(t, lines.Scan(), "the script gave no URL")
	v := s.NewVisitor(t)
	_, err = fmt.Fprintln(input, v.Follow(t, v.LogIn(t, lines.Text(), user)).Location(t))
	require.NoError(t, err)

	var seen struct {
		IDToken, RefreshedIDToken, UserInfo, Machine map[string]any
		Rotated                                      bool
		StatusAfterRefresh, StatusAfterRevocation    int
		RefreshAfterRevocation, WrongSecret          string
		MachineFields                                []string
	}
	require.True(t, lines.Scan(), "the script did not finish")
	require.NoError(t, json.Unmarshal(lines.Bytes(), &seen))

	person := map[string]any{"sub": s.Self(t, s.Token(t, user)).Metadata.UID, "preferred_username": user}
	for _, claims := range []map[string]any{seen.IDToken, seen.RefreshedIDToken, seen.UserInfo} {
		assert.Subset(t, claims, person)
	}
	assert.NotEmpty(t, seen.IDToken["at_hash"], "without it, Authlib skips that check")
	assert.True(t, seen.Rotated)
	assert.Equal(t, http.StatusOK, seen.StatusAfterRefresh)
	assert.Equal(t, http.StatusUnauthorized, seen.StatusAfterRevocation)
	assert.Equal(t, "invalid_grant", seen.RefreshAfterRevocation)

	assert.Subset(t, seen.Machine, map[string]any{"active": true, "username": "system:client:python"})
	assert.NotContains(t, seen.MachineFields, "id_token")
	assert.NotContains(t, seen.MachineFields, "refresh_token")
	assert.Equal(t, "invalid_client", seen.WrongSecret)
}
