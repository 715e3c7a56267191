// Package audit writes the audit trail: one JSON line for each decision, whatever the log level.
// The events and the field names are public, and may only be added to.
package audit

import (
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"regexp"
	"sync"
	"time"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/request"
	"github.com/sekisho/sekisho/internal/telemetry"
)

// Event says what happened.
type Event string

// The events. docs/reference/audit.md explains each.
const (
	LoginSucceeded       Event = "login.succeeded"
	LoginRefused         Event = "login.refused"
	GroupsDropped        Event = "login.groups_dropped"
	IdentityMapped       Event = "identity.mapped"
	IdentityRefused      Event = "identity.refused"
	GrantApproved        Event = "grant.approved"
	AuthorizationRefused Event = "authorization.refused"
	CodeIssued           Event = "code.issued"
	DeviceApproved       Event = "device.approved"
	DeviceRefused        Event = "device.refused"
	TokenIssued          Event = "token.issued"
	TokenRefused         Event = "token.refused"
	TokenRevoked         Event = "token.revoked"
	ClientRefused        Event = "client.refused"
	CallerRefused        Event = "caller.refused"
	ResourceChanged      Event = "resource.changed"
)

// Record is what a line says. It has no field for a request's parameters, so no secret can stray into one.
type Record struct {
	Event Event `json:"event"`
	// Actor is who called an API. The other fields say what the event is about.
	Actor    string `json:"actor,omitempty"`
	Action   string `json:"action,omitempty"`
	Target   string `json:"target,omitempty"`
	Provider string `json:"provider,omitempty"`
	// Typed is the user name as someone typed it. Write leaves out one that may be a token.
	Typed    string `json:"typed,omitempty"`
	Identity string `json:"identity,omitempty"`
	// Holder is the identity that already has the user name.
	Holder    string   `json:"holder,omitempty"`
	User      string   `json:"user,omitempty"`
	UserUID   string   `json:"user_uid,omitempty"`
	Client    string   `json:"client,omitempty"`
	GrantType string   `json:"grant_type,omitempty"`
	Scopes    []string `json:"scopes,omitempty"`
	// Token is a token's name, never its text.
	Token  string `json:"token,omitempty"`
	Reason string `json:"reason,omitempty"`
	Detail string `json:"detail,omitempty"`
}

// keyShape is 256 bits in base64url, as in every token, code and generated secret.
var keyShape = regexp.MustCompile(`[\w-]{43}`)

type line struct {
	Time      time.Time `json:"time"`
	RequestID string    `json:"request_id"`
	Source    string    `json:"source,omitempty"`
	Record
}

// Trail is where the lines go.
type Trail struct {
	mu     sync.Mutex
	out    io.Writer
	log    *slog.Logger
	failed bool
	// torn is whether the output ends in part of a line.
	torn bool
}

// New returns a trail that writes to out, and complains to log when it cannot.
func New(out io.Writer, log *slog.Logger) *Trail {
	return &Trail{out: out, log: log}
}

type trailKey struct{}

// With returns a context whose events go to the trail.
func With(ctx context.Context, trail *Trail) context.Context {
	return context.WithValue(ctx, trailKey{}, trail)
}

// Write adds a line to the context's trail, if it has one. The line is written before the caller gets its answer.
func Write(ctx context.Context, record Record) {
	trail, _ := ctx.Value(trailKey{}).(*Trail)
	if trail == nil {
		return
	}
	telemetry.Audit(string(record.Event))
	// Some programs send a token as the user name.
	if keyShape.MatchString(record.Typed) {
		record.Typed = ""
	}
	info := request.From(ctx)
	entry := line{Time: time.Now().UTC(), RequestID: info.ID, Record: record}
	if info.Source.IsValid() {
		entry.Source = info.Source.String()
	}
	text, _ := json.Marshal(&entry) // Strings always encode.

	trail.mu.Lock()
	defer trail.mu.Unlock()
	if text = append(text, '\n'); trail.torn {
		text = append([]byte{'\n'}, text...)
	}
	written, err := trail.out.Write(text)
	if written > 0 {
		trail.torn = text[written-1] != '\n'
	}
	if err != nil && !trail.failed {
		trail.log.ErrorContext(ctx, "the audit trail cannot be written, so events are being lost", "error", err)
	}
	trail.failed = err != nil
}

// Refusal writes the record with err's reason. It writes nothing for nil, or for an error that decides nothing.
func Refusal(ctx context.Context, record Record, err error) {
	if err == nil {
		return
	}
	const longestDetail = 1000
	if failure := fault.From(err); failure.Reason != fault.Internal && failure.Reason != fault.Unavailable {
		record.Reason, record.Detail = failure.Reason.Code(), fault.Shorten(failure.Error(), longestDetail)
		Write(ctx, record)
	}
}
