//go:build peers

// Package compose tests the stack that "make up" starts.
package compose

import (
	"encoding/json"
	"net/http"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/pki"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/test/internal/flows"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

var everyService = []string{"etcd", "gateway", "authenticator", "identity-mapper", "token-issuer", "user-agent-policy"}

func TestStack(t *testing.T) {
	s := h.NewStack(t, "test/compose/grpc.yml")
	password := strings.TrimSpace(regexp.MustCompile(`(?m)^  \w{26}$`).FindString(s.Make(t, "up")))
	require.NotEmpty(t, password)
	assert.Equal(t, "admin", s.Self(t, s.TokenFor(t, h.Challenge("admin", password))).Metadata.Name)
	assert.NotContains(t, s.Make(t, "up"), "password", "it is shown once")

	s.Configure(t)
	for _, part := range pki.Parts() {
		container := s.Containers(t, string(part))[0]
		h.Await(t, "a reload", func() bool {
			return strings.Contains(h.ContainerLog(t, container), "reloaded the config")
		})
		if part != pki.Gateway {
			s.GRPC[part] = h.Published(t, container, "443")
		}
	}

	t.Run("flows", func(t *testing.T) { flows.Run(t, s.Server) })
	t.Run("curl", func(t *testing.T) { flows.WithCurl(t, s.Server) })
	t.Run("containers are locked down", func(t *testing.T) { testLockedDown(t, s) })
	t.Run("token-issuer scales", func(t *testing.T) { testScaling(t, s) })
	t.Run("tokens outlive the containers", func(t *testing.T) { testTokensOutliveContainers(t, s) })
}

type container struct {
	State  struct{ Health struct{ Status string } }
	Config struct{ User string }
	Mounts []struct{ Type, Source string }
}

func inspect(t *testing.T, id string) container {
	t.Helper()
	var found []container
	require.NoError(t, json.Unmarshal([]byte(h.Docker("inspect", id).Output(t)), &found))
	require.Len(t, found, 1)
	return found[0]
}

func testLockedDown(t *testing.T, s *h.Stack) {
	t.Helper()
	for _, service := range everyService {
		id := s.Containers(t, service)[0]
		h.Await(t, service+" to be healthy", func() bool { return inspect(t, id).State.Health.Status == "healthy" })
		found := inspect(t, id)
		assert.NotRegexp(t, `^(0|root|)(:|$)`, found.Config.User, service)
		for _, mount := range found.Mounts {
			if mount.Type == "bind" {
				assert.Contains(t, []string{"config", service}, filepath.Base(mount.Source), service)
			}
		}
	}
	published := h.Command{Path: s.Compose.Path, Args: s.Compose.Args, Dir: h.Root()}.With("config").Output(t)
	assert.Equal(t, 1, strings.Count(published, " ports:"), "only the gateway is published")
	assert.Contains(t, published, "127.0.0.1")
}

func testScaling(t *testing.T, s *h.Stack) {
	t.Helper()
	gateway := s.Containers(t, "gateway")
	s.Compose.With("up", "-d", "--scale", "token-issuer=3").Output(t)
	require.Equal(t, gateway, s.Containers(t, "gateway"), "the gateway was not replaced")
	replicas := s.Containers(t, "token-issuer")
	require.Len(t, replicas, 3)

	token := s.Token(t, "admin")
	reviews := func(id string) int { return strings.Count(h.ContainerLog(t, id), "ReviewToken caller=system:gateway") }
	for _, id := range replicas {
		h.Await(t, "the gateway to find "+id, func() bool { return s.Accepts(t, token) && reviews(id) > 0 })
	}
	before := map[string]int{}
	for _, id := range replicas {
		before[id] = reviews(id)
	}
	for range 90 {
		require.True(t, s.Accepts(t, token))
	}
	for _, id := range replicas {
		assert.InDelta(t, 30, reviews(id)-before[id], 3)
	}

	require.Equal(t, http.StatusOK, s.Do(t, flows.DeleteToken(token, token)).Status)
	for _, id := range replicas {
		replica := issuerv1.NewTokenIssuerServiceClient(s.DialAddress(t, h.Published(t, id, "443"), pki.Service))
		_, err := replica.ReviewToken(t.Context(), &issuerv1.ReviewTokenRequest{Token: token})
		assert.True(t, fault.Is(err, fault.TokenInvalid), err)
	}
}

func testTokensOutliveContainers(t *testing.T, s *h.Stack) {
	t.Helper()
	token := s.Token(t, "admin")
	s.Compose.With("kill").Output(t)
	s.Make(t, "down")
	s.Make(t, "up")
	assert.True(t, s.Accepts(t, token))
}
