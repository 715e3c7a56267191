package openshift

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/gateway/internal/middleware"
	"github.com/sekisho/sekisho/gateway/internal/site"
	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/kube"
	"github.com/sekisho/sekisho/internal/paging"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

// listThenFail asks for a list whose first page has count users, and whose second fails once proceed is closed.
func listThenFail(t *testing.T, count int, proceed <-chan struct{}) *http.Response {
	t.Helper()
	users := resource[*mapperv1.User, *kube.User]{Kind: kube.Users}
	users.list = func(ctx context.Context, options listOptions) (*paging.Page[*mapperv1.User], error) {
		if options.pageToken == "" {
			return newPage(slices.Repeat([]*mapperv1.User{{FullName: strings.Repeat("x", 1000)}}, count), "next"), nil
		}
		select {
		case <-proceed:
		case <-ctx.Done():
		}
		return nil, fault.New(fault.Unavailable, "etcd is down")
	}
	api := &API{}
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		api.writeError(w, r, api.withCall(legacyRoot, users.serveList)(w, r))
	})

	// The middleware is included, since it recovers from panics and must let this one through.
	cfg := &config.Config{}
	cfg.Serving.MaxRequestsInFlight = 1
	cfg.Serving.RequestTimeoutSeconds = 60
	urls, err := site.NewURLs("")
	require.NoError(t, err)
	server := httptest.NewServer(middleware.Wrap(handler, middleware.Options{
		Config:   cfg,
		URLs:     urls,
		InFlight: new(middleware.InFlight),
		Now:      time.Now,
	}))
	t.Cleanup(server.Close)
	resp, err := server.Client().Get(server.URL)
	require.NoError(t, err)
	return resp
}

func TestALongListIsSentAsItIsRead(t *testing.T) {
	proceed := make(chan struct{})
	resp := listThenFail(t, 1000, proceed)
	defer resp.Body.Close()
	require.Equal(t, http.StatusOK, resp.StatusCode, "it has begun before the second page is there")
	close(proceed)
	_, err := io.ReadAll(resp.Body)
	require.ErrorIs(t, err, io.ErrUnexpectedEOF, "a part must not pass for the whole")
}

func TestAShortListCanStillFailWithAStatus(t *testing.T) {
	proceed := make(chan struct{})
	close(proceed)
	resp := listThenFail(t, 1, proceed)
	defer resp.Body.Close()
	assert.Equal(t, http.StatusServiceUnavailable, resp.StatusCode)
}
