package audit

import (
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/fault"
)

// disk is a writer that fails once it has no room left.
type disk struct {
	text []byte
	room int
}

func (d *disk) Write(p []byte) (int, error) {
	n := min(len(p), d.room)
	d.text = append(d.text, p[:n]...)
	d.room -= n
	if n < len(p) {
		return n, io.ErrShortWrite
	}
	return n, nil
}

func TestTypedTextCannotForgeALine(t *testing.T) {
	var out strings.Builder
	ctx := With(t.Context(), New(&out, nil))
	Write(ctx, Record{Event: LoginRefused, Typed: "\"}\n{\"event\":\"login.succeeded\xff\x1b"})
	assert.Equal(t, 1, strings.Count(out.String(), "\n"))
	var got Record
	require.NoError(t, json.Unmarshal([]byte(out.String()), &got))
	assert.Equal(t, LoginRefused, got.Event)
}

func TestRefusalSkipsInternalErrorsAndOutages(t *testing.T) {
	var out strings.Builder
	ctx := With(t.Context(), New(&out, nil))
	for _, err := range []error{nil, errors.New("a bug"), fault.New(fault.Unavailable, "no etcd")} {
		Refusal(ctx, Record{Event: TokenRefused}, err)
	}
	assert.Empty(t, out.String())
	Refusal(ctx, Record{Event: TokenRefused}, fault.New(fault.GrantInvalid, "%s", strings.Repeat("x", 5000)))
	assert.Regexp(t, `"reason":"GRANT_INVALID","detail":"x{1000}…"`, out.String())
}

func TestAFullDiskIsReportedOnceAndCorruptsNoLaterLine(t *testing.T) {
	var log strings.Builder
	out := &disk{room: 10}
	ctx := With(t.Context(), New(out, slog.New(slog.NewTextHandler(&log, nil))))
	Write(ctx, Record{Event: LoginRefused})
	Write(ctx, Record{Event: LoginRefused})
	assert.Equal(t, 1, strings.Count(log.String(), "events are being lost"))
	out.room = 1000
	Write(ctx, Record{Event: TokenIssued})
	lines := strings.Fields(string(out.text))
	require.Len(t, lines, 2)
	assert.True(t, json.Valid([]byte(lines[1])))
}
