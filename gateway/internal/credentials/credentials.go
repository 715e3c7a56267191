// Package credentials reads the token or certificate that the caller of an HTTP request presents. It verifies
// nothing.
package credentials

import (
	"context"
	"net/http"
	"strings"

	"github.com/sekisho/sekisho/gateway/internal/httpreq"
	"github.com/sekisho/sekisho/internal/rpc"
)

// maxChainLength is the most certificates that the services accept in a chain.
const maxChainLength = 8

// Authorization returns the credentials in the Authorization header, if they are of this scheme.
func Authorization(r *http.Request, scheme string) (value string, ok bool) {
	given, value, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(given, scheme) {
		return "", false
	}
	return httpreq.ToUTF8(strings.TrimSpace(value)), true
}

// BearerToken returns the token in the Authorization header, or "".
func BearerToken(r *http.Request) string {
	token, _ := Authorization(r, "Bearer")
	return token
}

// Certificates returns the client's chain in DER, leaf first. The handshake has proved only that the client holds
// the leaf's key.
func Certificates(r *http.Request) [][]byte {
	if r.TLS == nil {
		return nil
	}
	presented := r.TLS.PeerCertificates
	var chain [][]byte
	for _, certificate := range presented[:min(len(presented), maxChainLength)] {
		chain = append(chain, certificate.Raw)
	}
	return chain
}

// Presented returns the request's bearer token or, without one, its certificates.
func Presented(r *http.Request) rpc.Presented {
	if token := BearerToken(r); token != "" {
		return rpc.Presented{Token: token}
	}
	return rpc.Presented{Certificates: Certificates(r)}
}

// AsCaller returns a context whose RPCs are authorized as the request's caller, and not as the gateway.
func AsCaller(r *http.Request) context.Context {
	return rpc.OnBehalfOf(r.Context(), Presented(r))
}
