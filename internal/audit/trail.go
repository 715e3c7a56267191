package audit

import (
	"context"
	"io"
	"log/slog"
	"sync"
)

// Trail is the destination of the audit lines. It is safe for concurrent use.
type Trail struct {
	log *slog.Logger

	mu  sync.Mutex
	out io.Writer
	// lastWriteFailed makes a run of failures be logged only once.
	lastWriteFailed bool
	// endsMidLine is set when a write was cut short, as on a full disk.
	endsMidLine bool
}

// New returns a trail that writes to out. It logs to log when a write fails.
func New(out io.Writer, log *slog.Logger) *Trail {
	return &Trail{out: out, log: log}
}

type trailKey struct{}

// With returns a context whose events go to the trail.
func With(ctx context.Context, trail *Trail) context.Context {
	return context.WithValue(ctx, trailKey{}, trail)
}

// writeLine writes text as a line of its own. A failure is logged, and does not fail the request.
func (t *Trail) writeLine(ctx context.Context, text []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	text = append(text, '\n')
	if t.endsMidLine {
		text = append([]byte{'\n'}, text...)
	}
	written, err := t.out.Write(text)
	if written > 0 {
		t.endsMidLine = text[written-1] != '\n'
	}
	if err != nil && !t.lastWriteFailed {
		t.log.ErrorContext(ctx, "the audit trail cannot be written, so events are being lost", "error", err)
	}
	t.lastWriteFailed = err != nil
}
