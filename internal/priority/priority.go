// Package priority says how much of etcd's quota the writes of a piece of work may use. The RPC chain sets it for
// each call, from the access table, and the store reads it.
package priority

import "context"

// Level is a priority.
type Level int

const (
	// Ordinary writes are the first to stop. It is the level of all work that has been given no other.
	Ordinary Level = iota
	// Upkeep is for a write that keeps alive what has been issued. It stops later, and never waits for its turn.
	Upkeep
	// Essential writes are never held back. It is for taking access away, for administrators and for the server's own
	// work. Nobody else may be able to cause any number of such writes.
	Essential
)

type contextKey struct{}

// With returns a context for work of this level.
func With(ctx context.Context, level Level) context.Context {
	if Of(ctx) == level {
		return ctx
	}
	return context.WithValue(ctx, contextKey{}, level)
}

// Of returns the level of the work that ctx belongs to.
func Of(ctx context.Context) Level {
	level, _ := ctx.Value(contextKey{}).(Level)
	return level
}
