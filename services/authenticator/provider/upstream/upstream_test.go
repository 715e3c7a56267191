package upstream

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/services/authenticator/provider/upstream/upstreamtest"
)

// tlsSettings are the settings of a provider that has only the keys that NewClient takes.
type tlsSettings struct {
	CA             config.File `yaml:"ca"`
	config.KeyPair `yaml:",inline"`
}

func (*tlsSettings) Check(config.Cursor, config.IdentityProvider, *config.Config) {}

func (*tlsSettings) Open(provider.Env) (provider.Provider, error) { return provider.Provider{}, nil }

func clientFor(t *testing.T, keys string) (*http.Client, error) {
	t.Helper()
	var settings tlsSettings
	_, err := upstreamtest.Parse(&settings, keys)
	require.NoError(t, err)
	return NewClient(settings.CA, settings.KeyPair)
}

// getString fetches a JSON string, with a client that has these config keys.
func getString(ctx context.Context, t *testing.T, keys, url string) (string, error) {
	t.Helper()
	client, err := clientFor(t, keys)
	require.NoError(t, err)
	defer client.CloseIdleConnections()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	require.NoError(t, err)
	text, _, err := JSON[string](client, req, http.StatusOK)
	return text, err
}

func TestAClientCertificateIsSentOnlyIfConfigured(t *testing.T) {
	server := upstreamtest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprintf(w, `"%d"`, len(r.TLS.PeerCertificates))
	})
	wantByKeys := map[string]string{
		server.CA:                        "0",
		server.CA + ", " + server.Client: "1",
	}
	for keys, want := range wantByKeys {
		certificates, err := getString(t.Context(), t, keys, server.URL)
		require.NoError(t, err)
		assert.Equal(t, want, certificates)
	}
}

func TestAnUntrustedServerIsRefused(t *testing.T) {
	server := upstreamtest.Serve(t, nil)
	anotherCA := upstreamtest.Serve(t, nil).CA
	for _, keys := range []string{"", anotherCA} {
		_, err := getString(t.Context(), t, keys, server.URL+"/?key=hunter2")
		require.ErrorContains(t, err, "unknown authority")
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

func TestNewClientNeedsItsFiles(t *testing.T) {
	for _, keys := range []string{"ca: absent.crt", "certFile: absent.crt, keyFile: absent.key"} {
		_, err := clientFor(t, keys)
		require.ErrorContains(t, err, "absent.")
	}
}

func TestRedirectsAreNotFollowed(t *testing.T) {
	var followed atomic.Bool
	// The path is the status to redirect with.
	server := upstreamtest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		status, err := strconv.Atoi(strings.TrimPrefix(r.URL.Path, "/"))
		if err != nil {
			followed.Store(true)
			return
		}
		http.Redirect(w, r, "/elsewhere", status)
	})
	for _, status := range []int{301, 302, 303, 307, 308} {
		_, err := getString(t.Context(), t, server.CA, server.URL+"/"+strconv.Itoa(status))
		require.ErrorContains(t, err, "redirects are not followed")
		assert.True(t, HasStatus(err, status))
		assert.False(t, HasStatus(err, http.StatusOK))
	}
	assert.False(t, followed.Load())
}

func TestResponses(t *testing.T) {
	atTheLimit := `"ok"` + strings.Repeat(" ", MaxReplyBytes-len(`"ok"`))
	tests := map[string]struct {
		status  int
		body    string
		wantErr string
	}{
		"with a BOM":     {status: 200, body: "\uFEFF\"ok\""},
		"at the limit":   {status: 200, body: atTheLimit},
		"over the limit": {status: 200, body: atTheLimit + " ", wantErr: "over the limit of 4 MiB"},
		"HTML":           {status: 200, body: "<p>hunter2", wantErr: "reading the JSON from https://"},
		"empty":          {status: 200, body: "", wantErr: "reading the JSON"},
		"two values":     {status: 200, body: `"ok" "ok"`, wantErr: "reading the JSON"},
		"another status": {status: 500, body: `"hunter2"`, wantErr: "/path answered 500 Internal Server Error"},
	}
	const wantSteps = `^connect: 127\S+\nTLS: TLS 1.3, certificate of CN=peer\nrequest: GET \S+/path: \d+\n$`
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			server := upstreamtest.Serve(t, func(w http.ResponseWriter, _ *http.Request) {
				w.WriteHeader(test.status)
				_, _ = io.WriteString(w, test.body)
			})
			ctx, steps := upstreamtest.Watch(t)
			text, err := getString(ctx, t, server.CA, server.URL+"/path?key=hunter2")
			assert.Regexp(t, wantSteps, steps())
			if test.wantErr != "" {
				require.ErrorContains(t, err, test.wantErr)
				assert.NotContains(t, err.Error(), "hunter2")
				return
			}
			require.NoError(t, err)
			assert.Equal(t, "ok", text)
		})
	}
}

func TestCancellingTheContextEndsARequest(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	server := upstreamtest.Serve(t, func(http.ResponseWriter, *http.Request) {
		cancel()
		<-t.Context().Done()
	})
	_, err := getString(ctx, t, server.CA, server.URL)
	require.ErrorIs(t, err, context.Canceled)
}
