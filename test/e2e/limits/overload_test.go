package limits

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

const tokenReviewPath = "/apis/authentication.k8s.io/v1/tokenreviews"

// holdRequest starts a request and never sends its body. "100 Continue" shows that a handler is waiting for it.
func holdRequest(t *testing.T, s *h.Server, path, token string, length int) *tls.Conn {
	t.Helper()
	conn, err := tls.Dial("tcp", s.Address(), s.HTTP(t).Transport.(*http.Transport).TLSClientConfig)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(h.Patience)))
	const head = "POST %s HTTP/1.1\r\n" +
		"Host: %s\r\n" +
		"Authorization: Bearer %s\r\n" +
		"Content-Type: application/json\r\n" +
		"Expect: 100-continue\r\n" +
		"Content-Length: %d\r\n\r\n"
	_, err = fmt.Fprintf(conn, head, path, s.Address(), token, length)
	require.NoError(t, err)
	status, err := bufio.NewReader(conn).ReadString('\n')
	require.NoError(t, err)
	require.Contains(t, status, "100 Continue")
	return conn
}

// The test holds every slot until it has its refusal, which shows that the request was not queued.
func TestOverloadIsRefused(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{Config: "servingInfo: {maxRequestsInFlight: 10}"})
	token := s.Token(t, "admin")
	refused := func(r h.Request, limit string) {
		resp := s.Do(t, r)
		assert.Equal(t, http.StatusTooManyRequests, resp.Status, r.Path)
		assert.Equal(t, "1", resp.Header.Get("Retry-After"), r.Path)
		assert.Contains(t, resp.Body, limit)
	}
	large := h.Request{Path: "/v1/directory:import", Token: token, Body: fmt.Sprintf("{%100000s}", "")}
	var held []*tls.Conn
	for range 8 {
		held = append(held, holdRequest(t, s, large.Path, token, len(large.Body)))
	}
	for _, path := range []string{large.Path, "/oapi/v1/users", tokenReviewPath} {
		refused(h.Request{Path: path, Token: token, Body: large.Body}, "limit of 8 large requests")
	}
	assert.Equal(t, http.StatusOK, s.Do(t, h.Request{Path: large.Path, Token: token, Body: "{}"}).Status,
		"a small body still passes")

	for range 2 {
		held = append(held, holdRequest(t, s, large.Path, token, 10))
	}
	refused(h.Request{Path: h.SelfPath, Token: token}, "limit of 10 requests")
	assert.Equal(t, http.StatusOK, s.Do(t, h.Request{Path: "/readyz"}).Status, "probes are not counted")

	// Validation goes on, even beside more unfinished requests of its own kind than there are slots.
	for range 20 {
		held = append(held, holdRequest(t, s, tokenReviewPath, token, 10))
	}
	client := h.Values("token", token, "client_id", "resource-server", "client_secret", "resource-server-secret")
	forwardAuth := h.Request{Path: "/forward-auth", Token: token}.WithHeader("X-Forwarded-Method", "GET")
	assert.Equal(t, http.StatusOK, s.Do(t, forwardAuth).Status)
	assert.Contains(t, s.Do(t, h.Request{Path: "/oauth/introspect", Form: client}).Body, `"active":true`)
	assert.Contains(t, s.Do(t, h.Request{Path: tokenReviewPath, Token: token, Body: h.TokenReviewBody(token)}).Body, `"authenticated":true`)

	for _, conn := range held {
		require.NoError(t, conn.Close())
	}
	// There are more of these than slots, so they pass only if each slot is released.
	for range 12 {
		h.Await(t, "a free slot", func() bool { return s.Do(t, large).Status == http.StatusOK })
	}
}
