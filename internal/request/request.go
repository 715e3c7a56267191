// Package request carries a request's ID and source address in its context, for logs, audit events and throttling.
package request

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"net/netip"
)

// Info describes a request. It is passed on to every service that the request reaches.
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

// IsID reports whether an ID that a caller chose is safe to repeat in logs and headers. It must be 1 to 64 ASCII
// letters, digits and hyphens.
func IsID(id string) bool {
	const maxBytes = 64
	if id == "" || len(id) > maxBytes {
		return false
	}
	for _, c := range []byte(id) {
		isLetter := ('a' <= c && c <= 'z') || ('A' <= c && c <= 'Z')
		isDigit := '0' <= c && c <= '9'
		if !isLetter && !isDigit && c != '-' {
			return false
		}
	}
	return true
}
