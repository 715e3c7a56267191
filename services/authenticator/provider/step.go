package provider

import (
	"context"
	"fmt"
)

type stepReporterKey struct{}

// WithSteps returns a context in which each step of a login is passed to report. It is for "sekisho provider test".
func WithSteps(ctx context.Context, report func(step, outcome string)) context.Context {
	return context.WithValue(ctx, stepReporterKey{}, report)
}

// Watched reports whether ctx came from WithSteps.
func Watched(ctx context.Context) bool { return ctx.Value(stepReporterKey{}) != nil }

// Step reports that a step of a login, such as "connect" or "search", has succeeded. The text must hold no secret.
// It does nothing unless ctx came from WithSteps.
func Step(ctx context.Context, step, format string, args ...any) {
	if report, ok := ctx.Value(stepReporterKey{}).(func(step, outcome string)); ok {
		report(step, fmt.Sprintf(format, args...))
	}
}
