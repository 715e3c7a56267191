package middleware

import (
	"context"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sekisho/sekisho/gateway/internal/httpreq"
	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/request"
	"github.com/sekisho/sekisho/internal/telemetry"
)

// instrument gives a request its ID, source address, deadline and trace span, and records its metrics.
func instrument(next http.Handler, cfg *config.Config, now func() time.Time) http.Handler {
	proxies := cfg.Sekisho.TrustedProxies
	timeout := time.Duration(cfg.Serving.RequestTimeoutSeconds) * time.Second
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx := request.With(r.Context(), request.Info{ID: request.NewID(), Source: sourceAddr(r, proxies)})
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		ctx, span := telemetry.StartSpan(ctx, traceParent(r, proxies), true)

		recorded := &recorder{ResponseWriter: w, route: "other", status: http.StatusOK}
		started := now()
		// This is deferred so that it also counts a handler that aborts.
		defer func() {
			telemetry.HTTP(recorded.route, recorded.status, now().Sub(started))
			failed := recorded.status >= http.StatusInternalServerError
			span.End(recorded.route, strconv.Itoa(recorded.status), failed)
		}()
		next.ServeHTTP(recorded, r.WithContext(ctx))
	})
}

// traceParent takes the header only from a trusted proxy. Otherwise anyone could have all their requests traced.
func traceParent(r *http.Request, proxies config.Networks) string {
	if !proxies.Contains(httpreq.PeerAddr(r)) {
		return ""
	}
	return r.Header.Get(telemetry.ParentHeader)
}

// sourceAddr follows X-Forwarded-For back for as long as each hop is a trusted proxy.
func sourceAddr(r *http.Request, proxies config.Networks) netip.Addr {
	source := httpreq.PeerAddr(r)
	if !proxies.Contains(source) {
		return source
	}
	hops := strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")
	for _, hop := range slices.Backward(hops) {
		addr, err := parseHop(strings.TrimSpace(hop))
		if err != nil {
			break
		}
		source = addr.Unmap().WithZone("")
		if !proxies.Contains(source) {
			break
		}
	}
	return source
}

// parseHop reads an address with or without a port.
func parseHop(hop string) (netip.Addr, error) {
	if withPort, err := netip.ParseAddrPort(hop); err == nil {
		return withPort.Addr(), nil
	}
	return netip.ParseAddr(hop)
}

// recorder notes the labels of a response's metrics.
type recorder struct {
	http.ResponseWriter
	route  string
	status int
}

func (r *recorder) WriteHeader(status int) {
	r.status = status
	r.ResponseWriter.WriteHeader(status)
}

// Unwrap is for http.ResponseController.
func (r *recorder) Unwrap() http.ResponseWriter { return r.ResponseWriter }

// recordRoute gives the recorder the pattern that the mux leaves on the request. It must be next to the mux, since
// http.StripPrefix passes on a copy of the request.
func recordRoute(routes http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		routes.ServeHTTP(w, r)
		// For a CONNECT that it redirects, the mux leaves the caller's own path there, which must not become a label.
		if r.Pattern == "" || r.Method == http.MethodConnect {
			return
		}
		if recorded, ok := w.(*recorder); ok {
			recorded.route = r.Pattern
		}
	})
}
