package telemetry

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	collectorv1 "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	tracev1 "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/grpc"
	"sigs.k8s.io/yaml"

	"github.com/sekisho/sekisho/internal/pki"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func scrape(t *testing.T, s *h.Server, address string) string {
	t.Helper()
	resp := s.Do(t, h.Request{Path: "http://" + address + "/metrics"})
	require.Equal(t, http.StatusOK, resp.Status, resp.Body)
	return resp.Body
}

func TestMetrics(t *testing.T) {
	t.Parallel()
	address := h.Address(t)
	s := h.Start(t, h.Setup{Args: []string{"--metrics-listen", address}})
	token := s.Token(t, "admin")
	client := s.HTTP(t)
	assert.Equal(t, http.StatusNotFound, s.Do(t, h.Request{Path: "/metrics"}).Status, "not on the public port")

	t.Run("labels are bounded", func(t *testing.T) {
		paths := []string{
			"/", "//", "/a/../", "/v1/", "/v1/users/", "/apis/", "/oapi/v1/users/",
			"/oauth/", "/login/", "/oauth2callback/",
		}
		// series puts the junk wherever a caller can, and returns the series that exist afterwards.
		series := func(junk string) []string {
			for _, method := range []string{"GET", "POST", "DELETE", "CONNECT", "OPTIONS", strings.ToUpper(junk)} {
				for _, path := range paths {
					s.Do(t, h.Request{Method: method, Path: path + junk, Token: token, Client: client})
				}
			}
			s.Do(t, h.Challenge(junk, junk, "idp", junk))
			s.Do(t, h.Challenge(junk, junk, "client_id", junk))
			text := scrape(t, s, address)
			assert.NotContains(t, strings.ToLower(text), junk)
			return regexp.MustCompile(`(?m)^sekisho_(http|rpc|audit|provider)\w*\{.*\}`).FindAllString(text, -1)
		}
		// Background work adds series of its own, once.
		h.Await(t, "token-issuer's first poll", func() bool { return strings.Contains(scrape(t, s, address), "ListEndings") })
		first := series("junkone")
		assert.Contains(t, first, `sekisho_audit_events_total{event="token.issued"}`)
		assert.Contains(t, first, `sekisho_http_requests_total{code="302",route="/oauth/authorize"}`)
		assert.Equal(t, first, series("junktwo"))
	})

	t.Run("alerts name metrics that exist", func(t *testing.T) {
		var file struct {
			Groups []struct {
				Name  string
				Rules []struct {
					Alert, Expr, For    string
					Labels, Annotations map[string]string
				}
			}
		}
		require.NoError(t, yaml.UnmarshalStrict([]byte(h.ReadFile(t, "../../../deploy/alerts.yaml")), &file))
		require.NotEmpty(t, file.Groups)
		h.Await(t, "the metrics of rechecks", func() bool { return strings.Contains(scrape(t, s, address), "sekisho_recheck_identities{") })
		text := scrape(t, s, address)
		for _, group := range file.Groups {
			require.NotEmpty(t, group.Rules, group.Name)
			for _, rule := range group.Rules {
				// Only a metric's name has an underscore, once quoted values and functions are gone.
				bare := regexp.MustCompile(`"[^"]*"|\w+\(`).ReplaceAllString(rule.Expr, " ")
				names := regexp.MustCompile(`\w+_\w+|\bup\b`).FindAllString(bare, -1)
				assert.NotEmpty(t, names, rule.Alert)
				for _, name := range names {
					// Prometheus makes "up" itself.
					exists := name == "up" || regexp.MustCompile(`(?m)^`+name+`[ {]`).MatchString(text)
					assert.True(t, exists, "%s: %s", rule.Alert, name)
				}
			}
		}
	})
}

// traceCollector takes traces by OTLP, and notes which service sent each span.
type traceCollector struct {
	collectorv1.UnimplementedTraceServiceServer
	mu    sync.Mutex
	spans map[*tracev1.Span]string
}

func (c *traceCollector) Export(
	_ context.Context, req *collectorv1.ExportTraceServiceRequest,
) (*collectorv1.ExportTraceServiceResponse, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, process := range req.GetResourceSpans() {
		for _, scope := range process.GetScopeSpans() {
			for _, span := range scope.GetSpans() {
				c.spans[span] = process.GetResource().String()
			}
		}
	}
	return &collectorv1.ExportTraceServiceResponse{}, nil
}

// trace is what has arrived so far of one request's trace.
type trace struct {
	root *tracev1.Span
	// text has every span, and the resource of the process that sent it.
	text string
}

func (c *traceCollector) traceOf(requestID string) trace {
	c.mu.Lock()
	defer c.mu.Unlock()
	var root *tracev1.Span
	for span := range c.spans {
		if len(span.GetParentSpanId()) == 0 && strings.Contains(span.String(), requestID) {
			root = span
		}
	}
	var text strings.Builder
	for span, sender := range c.spans {
		if slices.Equal(span.GetTraceId(), root.GetTraceId()) {
			text.WriteString(sender + span.String())
		}
	}
	return trace{root: root, text: text.String()}
}

func TestTraceSpansProcesses(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	collector := &traceCollector{spans: map[*tracev1.Span]string{}}
	server := grpc.NewServer()
	collectorv1.RegisterTraceServiceServer(server, collector)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	s := h.StartApart(t, h.Setup{
		Config: fmt.Sprintf(`sekisho: {tracing: {endpoint: "http://%s", samplePercent: 100}}`, listener.Addr()),
		Env:    []string{"OTEL_BSP_SCHEDULE_DELAY=50"},
	})
	const chosen = "0af7651916cd43dd8448eb211c80319c"
	login := h.Challenge("admin", h.Password("admin"))
	login.Header["traceparent"] = "00-" + chosen + "-b7ad6b7169203331-01"
	resp := s.Do(t, login)

	var got trace
	for _, part := range []pki.Role{pki.Gateway, pki.Authenticator, pki.IdentityMapper, pki.TokenIssuer} {
		h.Await(t, "a span from "+string(part)+" in the login's trace", func() bool {
			got = collector.traceOf(resp.RequestID(t))
			return strings.Contains(got.text, string(part)+`"`)
		})
	}
	assert.Contains(t, got.root.GetName(), "/oauth/authorize")
	assert.NotEqual(t, chosen, fmt.Sprintf("%x", got.root.GetTraceId()), "only a trusted proxy chooses the trace")
	assert.NotContains(t, got.text, "admin")
	assert.NotContains(t, got.text, resp.Fragment(t).Get("access_token"))
	for _, part := range pki.Parts() {
		address := s.Metrics[part]
		h.Await(t, "each part's metrics", func() bool {
			return strings.Contains(scrape(t, s, address), "\nsekisho_ready 1\n")
		})
	}
}
