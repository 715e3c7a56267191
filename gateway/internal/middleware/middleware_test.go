package middleware_test

import (
	"cmp"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/gateway/internal/middleware"
	"github.com/sekisho/sekisho/gateway/internal/respond"
	"github.com/sekisho/sekisho/gateway/internal/site"
	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/request"
)

const allowedOrigin = "https://app.example"

// serve passes a request through the middleware, to a route that reports what it saw.
func serve(t *testing.T, r *http.Request) *httptest.ResponseRecorder {
	t.Helper()
	cfg := &config.Config{CORSAllowedOrigins: []config.Pattern{{Regexp: regexp.MustCompile(`^https://app\.example$`)}}}
	cfg.Serving.MaxRequestsInFlight = 1
	cfg.Serving.RequestTimeoutSeconds = 60
	cfg.Sekisho.TrustedProxies = config.Networks{{Prefix: netip.MustParsePrefix("10.0.0.0/8")}}
	urls, err := site.NewURLs("https://login.example/sso")
	require.NoError(t, err)

	mux := http.NewServeMux()
	mux.HandleFunc("/panic", func(http.ResponseWriter, *http.Request) { panic("a secret") })
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		_, hasDeadline := r.Context().Deadline()
		assert.True(t, hasDeadline)
		w.Header().Set("Seen-Path", r.URL.Path)
		w.Header().Set("Seen-Source", request.From(r.Context()).Source.String())
	})
	recorder := httptest.NewRecorder()
	middleware.Wrap(mux, middleware.Options{
		Config:   cfg,
		URLs:     urls,
		Errors:   respond.Errors{Logger: slog.New(slog.DiscardHandler)},
		InFlight: new(middleware.InFlight),
		Now:      func() time.Time { return time.Time{} },
	}).ServeHTTP(recorder, r)
	return recorder
}

func TestMiddleware(t *testing.T) {
	type headers = map[string]string
	preflight := headers{"Origin": allowedOrigin, "Access-Control-Request-Method": "POST"}
	for _, c := range []struct {
		name   string
		method string
		path   string
		peer   string
		header headers

		wantStatus int
		wantHeader headers
	}{{
		name:       "a plain request",
		wantHeader: headers{"Seen-Path": "/page", "Seen-Source": "192.0.2.1", "Vary": "Origin"},
	}, {
		name:       "the path prefix is stripped",
		path:       "/sso/page",
		wantHeader: headers{"Seen-Path": "/page"},
	}, {
		name:       "a path that only starts like the prefix",
		path:       "/ssoother",
		wantHeader: headers{"Seen-Path": "/ssoother"},
	}, {
		name:       "the prefix alone",
		path:       "/sso",
		wantStatus: http.StatusFound,
		wantHeader: headers{"Location": "/sso/"},
	}, {
		name:       "an unclean path keeps the prefix",
		path:       "/sso//page",
		wantStatus: http.StatusTemporaryRedirect,
		wantHeader: headers{"Location": "/sso/page"},
	}, {
		name:       "X-Forwarded-For from a stranger",
		header:     headers{"X-Forwarded-For": "198.51.100.1"},
		wantHeader: headers{"Seen-Source": "192.0.2.1"},
	}, {
		name:       "X-Forwarded-For is followed as far as the first untrusted hop",
		peer:       "10.0.0.1:1",
		header:     headers{"X-Forwarded-For": "203.0.113.1, 198.51.100.1:80, 10.0.0.2"},
		wantHeader: headers{"Seen-Source": "198.51.100.1"},
	}, {
		name:       "X-Forwarded-For with a malformed hop",
		peer:       "10.0.0.1:1",
		header:     headers{"X-Forwarded-For": "203.0.113.1, unknown"},
		wantHeader: headers{"Seen-Source": "10.0.0.1"},
	}, {
		name:       "an allowed origin",
		header:     headers{"Origin": allowedOrigin},
		wantHeader: headers{"Access-Control-Allow-Origin": allowedOrigin, "Access-Control-Allow-Credentials": ""},
	}, {
		name:       "another origin",
		header:     headers{"Origin": "https://other.example"},
		wantHeader: headers{"Access-Control-Allow-Origin": ""},
	}, {
		name:       "a preflight",
		method:     http.MethodOptions,
		header:     preflight,
		wantStatus: http.StatusNoContent,
		wantHeader: headers{"Access-Control-Allow-Origin": allowedOrigin, "Seen-Path": ""},
	}, {
		name:       "a preflight at forward-auth goes to the route",
		method:     http.MethodOptions,
		path:       "/sso/forward-auth",
		header:     preflight,
		wantHeader: headers{"Access-Control-Allow-Origin": "", "Seen-Path": "/forward-auth"},
	}, {
		name:       "no CORS at the authorization endpoint",
		path:       "/oauth/authorize",
		header:     headers{"Origin": allowedOrigin},
		wantHeader: headers{"Access-Control-Allow-Origin": ""},
	}, {
		name:       "a panic",
		path:       "/panic",
		wantStatus: http.StatusInternalServerError,
	}} {
		t.Run(c.name, func(t *testing.T) {
			r := httptest.NewRequest(c.method, cmp.Or(c.path, "/page"), nil)
			r.RemoteAddr = cmp.Or(c.peer, r.RemoteAddr)
			for name, value := range c.header {
				r.Header.Set(name, value)
			}

			response := serve(t, r)
			assert.Equal(t, cmp.Or(c.wantStatus, http.StatusOK), response.Code)
			for name, value := range c.wantHeader {
				assert.Equal(t, value, response.Header().Get(name), name)
			}
			assert.Equal(t, "DENY", response.Header().Get("X-Frame-Options"))
			assert.Contains(t, response.Header().Get("Cache-Control"), "no-store")
			assert.NotEmpty(t, response.Header().Get("X-Request-Id"))
		})
	}
}

func TestAPanicShowsOnlyTheRequestID(t *testing.T) {
	response := serve(t, httptest.NewRequest(http.MethodGet, "/panic", nil))
	assert.Equal(t, "internal error (request ID "+response.Header().Get("X-Request-Id")+")\n", response.Body.String())
}
