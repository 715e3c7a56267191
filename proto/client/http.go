package client

import (
	"cmp"
	"net/http"

	"github.com/sekisho/sekisho/internal/fault"
)

// Middleware checks each request before next sees it. It refuses in plain text, with 401 for a missing or bad token,
// 403 for the scope or the user agent, and 503 when Sekisho cannot be asked.
func (c *Client) Middleware(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, refusal := c.check(r.Context(), incoming{
			authorization: r.Header.Values("Authorization"),
			userAgent:     r.UserAgent(),
			method:        cmp.Or(r.Method, http.MethodGet),
		})
		if refusal != nil {
			writeRefusal(w, refusal)
			return
		}
		next.ServeHTTP(w, r.WithContext(ctx))
	})
}

// writeRefusal responds with the status and the challenge that RFC 6750, 3 gives for the reason.
func writeRefusal(w http.ResponseWriter, refusal *fault.Error) {
	switch refusal.Reason {
	case fault.CallerUnknown:
		w.Header().Set("WWW-Authenticate", `Bearer realm="sekisho"`)
		http.Error(w, refusal.Message, http.StatusUnauthorized)
	case fault.TokenInvalid:
		w.Header().Set("WWW-Authenticate", `Bearer realm="sekisho", error="invalid_token"`)
		http.Error(w, refusal.Message, http.StatusUnauthorized)
	case fault.ScopeInsufficient:
		w.Header().Set("WWW-Authenticate", `Bearer realm="sekisho", error="insufficient_scope"`)
		http.Error(w, refusal.Message, http.StatusForbidden)
	case fault.CallerNotAllowed:
		http.Error(w, refusal.Message, http.StatusForbidden)
	default:
		http.Error(w, refusal.Message, http.StatusServiceUnavailable)
	}
}
