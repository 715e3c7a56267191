package fields

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

const setByServer = "The server sets it."

// clientOnServer returns a client as token-issuer has it. No API returns a secret, so Secrets is filled in with
// clientSecret if that authenticates the client.
func clientOnServer(t *testing.T, s *h.Server, name string) *issuerv1.Client {
	t.Helper()
	client, err := s.Issuer(t, pki.Admin).GetClient(t.Context(), &issuerv1.GetClientRequest{Name: name})
	require.NoError(t, err)

	// Introspection needs nothing of a client but that it authenticates.
	resp := s.Do(t, h.Request{
		Path:     "/oauth/introspect",
		Form:     h.Values("token", "unknown"),
		User:     name,
		Password: clientSecret,
	})
	require.Contains(t, []int{http.StatusOK, http.StatusUnauthorized}, resp.Status, resp.Body)
	if resp.Status == http.StatusOK {
		client.Secrets = [][]byte{[]byte(clientSecret)}
	}
	return client
}

func userOnServer(t *testing.T, s *h.Server, name string) *mapperv1.User {
	t.Helper()
	user, err := s.Mapper(t).GetUser(t.Context(), &mapperv1.GetUserRequest{Name: name})
	require.NoError(t, err)
	return user
}
