// Package telemetry records the process's Prometheus metrics and OpenTelemetry traces.
//
// No metric label holds text that a caller chose. That bounds the number of series, and keeps secrets out of them.
// The only such text in a span is the request ID, which is checked before it is accepted.
package telemetry

import (
	"net/http"
	"path"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

var (
	registry       = prometheus.NewRegistry()
	factory        = promauto.With(registry)
	latencyBuckets = []float64{.001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 15}

	httpRequests = counter("http_requests_total", "HTTP requests, by route and status.", "route", "code")
	httpSeconds  = histogram("http_request_duration_seconds", "How long HTTP requests take.", "route")
	rpcCalls     = counter("rpc_calls_total", "RPCs served, by method and error reason.", "method", "reason")
	rpcSeconds   = histogram("rpc_duration_seconds", "How long RPCs take to serve.", "method")
	etcdRequests = counter("etcd_requests_total", "Round trips to etcd.", "kind", "result")
	etcdKeys     = counter("etcd_keys_total", "Keys read from and written to etcd.", "kind")
	auditEvents  = counter("audit_events_total", "Audit events.", "event")

	// Ready is 1 while /readyz answers 200.
	Ready = gauge("ready", "Whether the process has all that it depends on.").WithLabelValues()
	// ConfigStale is 1 while the config on disk is not the one in force.
	ConfigStale = gauge("config_reload_failed", "Whether the last reload of the config failed.").WithLabelValues()
	// CertificateExpiry is the earliest expiry time among the process's certificates.
	CertificateExpiry = gauge("certificate_expiry_timestamp_seconds",
		"When the first certificate in use ends.").WithLabelValues()
	// Revocations is the length of the revocation list in force.
	Revocations = gauge("revocation_list_entries", "How many entries the list of revoked certificates has.").WithLabelValues()
	// RevocationsStale is 1 while the revocation list on disk is not the one in force.
	RevocationsStale = gauge("revocation_list_reload_failed",
		"Whether the last reload of the list of revoked certificates failed.").WithLabelValues()
	// StorageFormat has a series in each process that has a store. It is 1 until the store has been wholly migrated.
	StorageFormat = gauge("storage_format", "The version of the storage format.")
	// ProviderUp has a series for each configured identity provider, which is 1 if its last request was answered.
	ProviderUp = gauge("provider_up", "Whether an identity provider answered the last time it was asked.", "provider")
)

func counter(name, help string, labels ...string) *prometheus.CounterVec {
	return factory.NewCounterVec(prometheus.CounterOpts{Namespace: "sekisho", Name: name, Help: help}, labels)
}

func gauge(name, help string, labels ...string) *prometheus.GaugeVec {
	return factory.NewGaugeVec(prometheus.GaugeOpts{Namespace: "sekisho", Name: name, Help: help}, labels)
}

func histogram(name, help string, labels ...string) *prometheus.HistogramVec {
	options := prometheus.HistogramOpts{Namespace: "sekisho", Name: name, Help: help, Buckets: latencyBuckets}
	return factory.NewHistogramVec(options, labels)
}

// Set sets a gauge to 1 for true, or 0 for false.
func Set(gauge prometheus.Gauge, on bool) {
	if on {
		gauge.Set(1)
	} else {
		gauge.Set(0)
	}
}

// HTTP records an HTTP request. route must be the mux's pattern, and never the request's path.
func HTTP(route string, status int, took time.Duration) {
	httpRequests.WithLabelValues(route, strconv.Itoa(status)).Inc()
	httpSeconds.WithLabelValues(route).Observe(took.Seconds())
}

// RPC records a gRPC call. method must be the full name of a method that exists.
func RPC(method, reason string, took time.Duration) {
	name := path.Base(method)
	rpcCalls.WithLabelValues(name, reason).Inc()
	rpcSeconds.WithLabelValues(name).Observe(took.Seconds())
}

// Etcd records a round trip to etcd, and the number of keys that it read or wrote.
func Etcd(kind string, keys int, err error) {
	result := "ok"
	if err != nil {
		result = "error"
	}
	etcdRequests.WithLabelValues(kind, result).Inc()
	etcdKeys.WithLabelValues(kind).Add(float64(keys))
}

// Audit counts an audit event.
func Audit(event string) {
	auditEvents.WithLabelValues(event).Inc()
}

// Handler serves Sekisho's metrics, the Go runtime's and the process's. It adds etcd's if etcd is embedded.
func Handler(embeddedEtcd bool) http.Handler {
	return promhttp.HandlerFor(prometheus.Gatherers{registry, processMetrics(embeddedEtcd)}, promhttp.HandlerOpts{})
}

// processMetrics uses the default registry only if etcd is embedded. etcd's packages put their metrics there, beside
// Go's, as soon as they are imported, whether or not an etcd runs in this process.
func processMetrics(embeddedEtcd bool) prometheus.Gatherer {
	if embeddedEtcd {
		return prometheus.DefaultGatherer
	}
	withoutEtcd := prometheus.NewRegistry()
	withoutEtcd.MustRegister(
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	return withoutEtcd
}
