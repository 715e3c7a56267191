// Package request carries what every part wants to know about the request it is working for.
package request

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"net/netip"
)

// Info follows a request through all the services.
type Info struct {
	// ID is in every log line, and in the error that the caller sees.
	ID string
	// Source is the address of the person or program that made the request. It may be the zero value.
	Source netip.Addr
}

type contextKey struct{}

// With returns a context that carries info.
func With(ctx context.Context, info Info) context.Context {
	return context.WithValue(ctx, contextKey{}, info)
}

// From returns the context's Info, or the zero value outside a request.
func From(ctx context.Context) Info {
	info, _ := ctx.Value(contextKey{}).(Info)
	return info
}

// NewID makes a request ID.
func NewID() string {
	var id [8]byte
	rand.Read(id[:])
	return hex.EncodeToString(id[:])
}

// IsID reports whether an ID that a caller chose is safe to repeat in logs and headers.
func IsID(id string) bool {
	for _, c := range []byte(id) {
		if (c < 'a' || c > 'z') && (c < 'A' || c > 'Z') && (c < '0' || c > '9') && c != '-' {
			return false
		}
	}
	return id != "" && len(id) <= 64
}
