// Package warning carries a warning from the service that handles a call to the person who made it, beside the reply.
//
// Within a process it travels in the context, between parts as gRPC response metadata, and from the gateway in
// Kubernetes' form of the HTTP Warning header, which oc and kubectl print.
package warning

import (
	"context"
	"net/http"
	"strconv"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
)

const (
	// MetadataKey is the key of the gRPC response header that has a call's warnings.
	MetadataKey = "sekisho-warning"

	header = "Warning"
	// headerPrefix is the code for a "miscellaneous persistent warning", and an unknown agent (RFC 7234, 5.5).
	headerPrefix = "299 - "
)

type handlerKey struct{}

// WithHandler returns a context whose calls have their warnings passed to handle, before they return.
func WithHandler(ctx context.Context, handle func(text string)) context.Context {
	return context.WithValue(ctx, handlerKey{}, handle)
}

// HasHandler reports whether anyone wants the warnings of the calls under ctx.
func HasHandler(ctx context.Context) bool { return ctx.Value(handlerKey{}) != nil }

// Add warns whoever made the call. text must be printable ASCII, so quote a name with %+q.
func Add(ctx context.Context, text string) {
	if handle, ok := ctx.Value(handlerKey{}).(func(string)); ok {
		handle(text)
		return
	}
	// This fails when the call did not come over the network, and then nobody is listening.
	_ = grpc.SetHeader(ctx, metadata.Pairs(MetadataKey, text))
}

// ToHeader returns a context whose calls have their warnings added to the headers of an HTTP response.
func ToHeader(ctx context.Context, headers http.Header) context.Context {
	return WithHandler(ctx, func(text string) { AddHeader(headers, text) })
}

// AddHeader adds a warning to the headers of an HTTP response.
func AddHeader(headers http.Header, text string) {
	headers.Add(header, headerPrefix+strconv.QuoteToASCII(text))
}

// FromHeader passes on the warnings that AddHeader has put in an HTTP response.
func FromHeader(ctx context.Context, headers http.Header) {
	for _, value := range headers.Values(header) {
		quoted, ok := strings.CutPrefix(value, headerPrefix)
		if !ok {
			continue
		}
		if text, err := strconv.Unquote(quoted); err == nil {
			Add(ctx, text)
		}
	}
}
