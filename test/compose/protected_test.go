//go:build peers

package compose

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/sekisho/sekisho/test/internal/flows"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// startExample runs the example on the stack's network, with the targets that it has by default.
func startExample(t *testing.T, s *h.Stack) (container string) {
	t.Helper()
	name := s.Project + "-protected"
	folder := s.Dir.Path("billing")
	h.CLI(t, "certs", "issue", "service", "billing", "--data-dir", string(s.Dir), "--out", folder).Output(t)
	binary := h.Build(t, "example/protected", "./examples/protected")
	dockerfile := filepath.Join(h.Root(), "examples", "protected", "Dockerfile")
	h.Docker("build", "--tag", name, "--file", dockerfile, filepath.Dir(binary)).Output(t)
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(h.ContainerLog(t, name))
		}
		h.Docker("rm", "--force", name).Run(t)
		h.Docker("rmi", name).Run(t)
	})
	h.Docker("run", "--detach", "--name", name, "--network", s.Project, "--read-only", "--cap-drop", "ALL",
		"--user", fmt.Sprintf("%d:%d", os.Getuid(), os.Getgid()), "--volume", folder+":/certs:ro",
		"--publish", "127.0.0.1::8080", "--publish", "127.0.0.1::9090", name).Output(t)
	return name
}

func TestProtectedExample(t *testing.T) {
	s := h.NewStack(t)
	s.Make(t, "up")
	s.Configure(t)
	for _, part := range []string{"authenticator", "user-agent-policy"} {
		id := s.Containers(t, part)[0]
		h.Await(t, "a reload", func() bool { return strings.Contains(h.ContainerLog(t, id), "reloaded the config") })
	}
	example := startExample(t, s)
	url := "http://" + h.Published(t, example, "8080")
	token := s.Token(t, "admin")
	h.Await(t, "the example", func() bool { return h.Responds(s.HTTP(t), url, http.StatusUnauthorized) })
	conn, err := grpc.NewClient(h.Published(t, example, "9090"), grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(t, err)
	defer conn.Close()
	call := func() codes.Code {
		ctx := metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+token)
		_, err := healthv1.NewHealthClient(conn).Check(ctx, &healthv1.HealthCheckRequest{})
		return status.Code(err)
	}

	assert.Contains(t, s.Do(t, h.Request{Path: url, Token: token}).Body, "Hello, admin.")
	assert.Equal(t, codes.OK, call())
	tooOld := h.Request{Path: url, Token: token}.WithHeader("User-Agent", "ancient/1")
	assert.Equal(t, http.StatusForbidden, s.Do(t, tooOld).Status)

	require.Equal(t, http.StatusOK, s.Do(t, flows.DeleteToken(token, token)).Status)
	assert.Equal(t, http.StatusUnauthorized, s.Do(t, h.Request{Path: url, Token: token}).Status)
	assert.Equal(t, codes.Unauthenticated, call())

	h.Docker("stop", "--time", "0", s.Containers(t, "token-issuer")[0]).Output(t)
	assert.Equal(t, codes.Unavailable, call())
	assert.NotContains(t, h.ContainerLog(t, example), token)
}
