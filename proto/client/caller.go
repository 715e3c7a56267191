package client

import "context"

// Caller is the user or machine client that a request's token belongs to.
type Caller struct {
	// Name is a user's name, or "system:client:<name>" for a machine client.
	Name string
	// UID tells apart two users who had the same name at different times.
	UID string
	// Groups are the caller's current groups, sorted, including "system:authenticated:oauth".
	Groups []string
	// Scopes are the token's scopes.
	Scopes []string
	// Audiences are the token's audiences. A token with none is valid for any service.
	Audiences []string
	// ClientID names the OAuth client that the token was issued to.
	ClientID string
}

type callerKey struct{}

// CallerFrom returns the caller of the request that ctx belongs to, or false if no [Client] checked that request.
func CallerFrom(ctx context.Context) (Caller, bool) {
	caller, ok := ctx.Value(callerKey{}).(Caller)
	return caller, ok
}

// ContextWithCaller returns a context in which [CallerFrom] finds caller. It is for testing a handler without Sekisho.
func ContextWithCaller(ctx context.Context, caller Caller) context.Context {
	return context.WithValue(ctx, callerKey{}, caller)
}
