package forwardauth

import (
	"net/http"
	"net/url"
	"strings"
	"unicode"

	"github.com/sekisho/sekisho/gateway/internal/respond"
	"github.com/sekisho/sekisho/internal/fault"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

const maxMessageHeaderBytes = 1024

func writeAllowed(w http.ResponseWriter, review *issuerv1.ReviewTokenResponse) {
	groups := make([]string, len(review.GetGroups()))
	for i, group := range review.GetGroups() {
		groups[i] = escape(group)
	}
	principal := review.GetToken().GetPrincipal()
	w.Header().Set("X-Remote-User", escape(principal.GetName()))
	w.Header().Set("X-Remote-Uid", escape(principal.GetUid()))
	// The groups share one header, since nginx before 1.23 reads only the first of several.
	w.Header().Set("X-Remote-Groups", strings.Join(groups, ","))
	w.WriteHeader(http.StatusOK)
}

var queryEscapeChanges = strings.NewReplacer("+", "%20", "%3A", ":", "%40", "@")

// escape percent-encodes all but letters, digits and "-._~:@". No "+" is left, so path and form decoders agree.
func escape(name string) string { return queryEscapeChanges.Replace(url.QueryEscape(name)) }

// challenges are the WWW-Authenticate headers of RFC 6750.
var challenges = map[fault.Reason]string{
	fault.CallerUnknown:     `Bearer realm="sekisho"`,
	fault.TokenInvalid:      `Bearer realm="sekisho", error="invalid_token"`,
	fault.ScopeInsufficient: `Bearer realm="sekisho", error="insufficient_scope"`,
}

func writeDenied(w http.ResponseWriter, failure respond.Failure) {
	if challenge, ok := challenges[failure.Reason]; ok {
		w.Header().Set("WWW-Authenticate", challenge)
	}
	// nginx drops the body, and can show only what is in a header.
	oneLine := strings.Join(strings.FieldsFunc(failure.Message, unicode.IsControl), " ")
	w.Header().Set("X-Sekisho-Message", fault.Shorten(oneLine, maxMessageHeaderBytes))
	respond.Text(w, failure.Status, failure.Message)
}
