package gatewaytest

import (
	"cmp"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"google.golang.org/protobuf/proto"

	"github.com/sekisho/sekisho/internal/config"
)

// Case is one request and what must come of it.
//
// What a case leaves unset comes from the table's valid case. Its Values and Replies are merged into the valid
// case's, name by name. Its Want is its own.
type Case struct {
	Name   string
	Config func(*config.Config)
	// Setup runs before the request, with the valid case's replies.
	Setup func(*Fixture)

	Method  string
	Path    string
	Query   Values
	Header  Values
	Form    Values
	Body    string
	Replies Replies

	Want Want
}

// Want is what must come of a request. Status, Location and Calls are always checked, and the rest when set.
type Want struct {
	Status   int
	Location string
	Header   Values
	// Body is a part of the body, and JSON is the whole of it.
	Body string
	JSON string
	// Cookies says whether the browser holds each of these cookies afterwards.
	Cookies map[string]bool
	// Calls names every RPC in order, other than the two that the gateway caches.
	Calls []string
	// Sent is the request of one of those RPCs.
	Sent proto.Message
	// Audit is a part of what the gateway itself wrote to the audit trail.
	Audit string
}

// Run runs the valid case and each variation of it, each against a new gateway.
func Run(t *testing.T, valid Case, variations []Case) {
	t.Helper()
	for _, c := range append([]Case{valid}, variations...) {
		t.Run(c.Name, func(t *testing.T) {
			configure := valid.Config
			if c.Config != nil {
				configure = c.Config
			}
			setup := valid.Setup
			if c.Setup != nil {
				setup = c.Setup
			}
			f := New(t, configure)
			f.SetReplies(valid.Replies)
			if setup != nil {
				setup(f)
			}
			f.SetReplies(c.Replies)
			f.Check(c.Want, f.Do(Request{
				Method: cmp.Or(c.Method, valid.Method),
				Path:   cmp.Or(c.Path, valid.Path),
				Query:  valid.Query.With(c.Query),
				Header: valid.Header.With(c.Header),
				Form:   valid.Form.With(c.Form),
				Body:   cmp.Or(c.Body, valid.Body),
			}))
		})
	}
}

// Check compares the latest response with what is wanted.
func (f *Fixture) Check(want Want, got Response) {
	t := f.t
	t.Helper()
	assert.Equal(t, want.Status, got.Status, "status")
	assert.Equal(t, want.Location, got.Header.Get("Location"), "Location")
	for name, value := range want.Header {
		assert.Equal(t, value, got.Header.Get(name), name)
	}
	if want.Body != "" {
		assert.Contains(t, got.Body, want.Body)
	}
	if want.JSON != "" {
		assert.JSONEq(t, want.JSON, got.Body)
	}
	if want.Audit != "" {
		assert.Contains(t, f.audit.String(), want.Audit)
	}
	for name, held := range want.Cookies {
		assert.Equal(t, held, f.Cookies[name] != "", "whether the browser holds the cookie %s", name)
	}

	var methods []string
	for _, call := range got.Calls {
		methods = append(methods, call.Method)
	}
	assert.Equal(t, want.Calls, methods, "RPCs")
	if want.Sent != nil {
		sent := slices.ContainsFunc(got.Calls, func(call Call) bool { return proto.Equal(call.Request, want.Sent) })
		assert.True(t, sent, "no RPC had the request {%v}; the calls were %v", want.Sent, got.Calls)
	}
}
