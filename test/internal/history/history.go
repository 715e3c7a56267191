// Package history puts a server under load, records every operation and its outcome, and checks that this history
// is linearizable: no token that was issued is lost, no revoked token is accepted, no token outlives a recheck that
// found its identity gone, and no code works twice. It also checks that no user is half made.
//
// load.go, grants.go and leavers.go are the clients, and
// this file is the model that porcupine checks their history against.
package history

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/anishathalye/porcupine"
)

// kind is what an operation does.
type kind string

const (
	issue  kind = "issue"
	review kind = "review"
	revoke kind = "revoke"
	// end lasts from a person's removal from their provider until a round of rechecks that began after it has closed.
	end    kind = "end"
	redeem kind = "redeem"
	// identify is a review that told the client a user's UID.
	identify kind = "identify"
)

// input is what a client asked for.
type input struct {
	kind kind
	// subject is the token, the code or the user's name.
	subject string
}

// output is what the client was told.
type output struct {
	// unknown is for a 503 or a broken connection: the operation may or may not have taken effect.
	unknown bool
	// accepted says that the token or the code was good.
	accepted bool
	uid      string
}

// state is what the model knows of one subject.
type state struct {
	tokenValid bool
	codeSpent  bool
	userUID    string
}

// never is the return time of an operation whose outcome is unknown. It may then take effect at any later time, or
// after everything else, which is the same as not at all.
const never = math.MaxInt64

// operation is one request, with its times counted from the start of the history.
type operation struct {
	input    input
	output   output
	called   time.Duration
	returned time.Duration
}

// model describes one subject. Subjects are independent, so each one's operations are checked alone.
var model = porcupine.Model{
	Init: func() any { return state{} },
	Step: func(before, rawInput, rawOutput any) (bool, any) {
		current, _ := before.(state)
		in, _ := rawInput.(input)
		out, _ := rawOutput.(output)
		return step(current, in, out)
	},
}

// step reports whether an operation could have had this output in this state, and returns the state after it.
func step(current state, in input, out output) (possible bool, next state) {
	switch in.kind {
	case issue:
		return true, state{tokenValid: true}
	case review:
		return out.accepted == current.tokenValid, current
	case revoke, end:
		return true, state{}
	case redeem:
		// A code must be accepted if it is not yet spent, and refused if it is.
		return out.unknown || out.accepted != current.codeSpent, state{codeSpent: true}
	default: // identify
		return current.userUID == "" || current.userUID == out.uid, state{userUID: out.uid}
	}
}

// History is the record of a load's operations.
type History struct {
	started time.Time

	mu         sync.Mutex
	operations []operation
	// failures are the requests whose outcome is unknown. A fault excuses them.
	failures []error
	// wrongAnswers are the responses that no fault excuses.
	wrongAnswers []error
}

// record adds an operation that has just returned.
func (h *History) record(in input, called time.Time, out output) {
	h.recordBetween(in, called, time.Now(), out)
}

func (h *History) recordBetween(in input, called, returned time.Time, out output) {
	op := operation{input: in, output: out, called: called.Sub(h.started), returned: returned.Sub(h.started)}
	if out.unknown {
		// Only a revocation, an ending or a redemption could have changed what a later operation sees.
		if in.kind != revoke && in.kind != end && in.kind != redeem {
			return
		}
		op.returned = never
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.operations = append(h.operations, op)
}

func (h *History) recordFailure(err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.failures = append(h.failures, err)
}

func (h *History) recordWrongAnswer(err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.wrongAnswers = append(h.wrongAnswers, err)
}

// Len returns the number of operations so far.
func (h *History) Len() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	return len(h.operations)
}

// Endings returns how many tokens so far are known to have been ended by a recheck.
func (h *History) Endings() int {
	h.mu.Lock()
	defer h.mu.Unlock()
	count := 0
	for _, op := range h.operations {
		if op.input.kind == end && !op.output.unknown {
			count++
		}
	}
	return count
}

// Failures returns the requests so far whose outcome is unknown.
func (h *History) Failures() []error {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.failures)
}

// check returns nil if there is an order of the operations in which every output is right. Otherwise it returns the
// first few problems.
func (h *History) check() error {
	const maxProblems = 5
	var subjects []string
	bySubject := map[string][]operation{}
	for _, op := range h.operations {
		subject := op.input.subject
		if bySubject[subject] == nil {
			subjects = append(subjects, subject)
		}
		bySubject[subject] = append(bySubject[subject], op)
	}

	problems := slices.Clone(h.wrongAnswers)
	for _, subject := range subjects {
		operations := bySubject[subject]
		if !isLinearizable(operations) {
			problems = append(problems, fmt.Errorf("%s: %s", brokenGuarantee(operations), describe(operations)))
		}
	}
	return errors.Join(problems[:min(len(problems), maxProblems)]...)
}

// isLinearizable checks one subject's operations. Of the revocations whose outcome is unknown it keeps only the
// first, which can stand in for any later one. Each of the others would double the orders to try.
func isLinearizable(operations []operation) bool {
	byCallTime := slices.Clone(operations)
	slices.SortFunc(byCallTime, func(a, b operation) int { return cmp.Compare(a.called, b.called) })

	var kept []porcupine.Operation
	keptUnknownRevocation := false
	for _, op := range byCallTime {
		if op.input.kind == revoke && op.output.unknown {
			if keptUnknownRevocation {
				continue
			}
			keptUnknownRevocation = true
		}
		kept = append(kept, porcupine.Operation{
			Input:  op.input,
			Output: op.output,
			Call:   int64(op.called),
			Return: int64(op.returned),
		})
	}
	return porcupine.CheckOperationsTimeout(model, kept, time.Minute) == porcupine.Ok
}

// brokenGuarantee names the guarantee that one subject's operations have broken, given that they are not
// linearizable.
func brokenGuarantee(operations []operation) string {
	first := operations[0]
	last := operations[len(operations)-1]
	switch {
	case first.input.kind == redeem:
		return "a code did not work exactly once"
	case first.input.kind == identify:
		return "a user changed"
	case last.output.accepted && slices.ContainsFunc(operations, func(op operation) bool { return op.input.kind == end }):
		return "a token outlived its source"
	case last.output.accepted:
		return "a revoked token was accepted"
	default:
		return "a token was lost"
	}
}

// describe lists the last few operations.
func describe(operations []operation) string {
	const maxShown = 12
	var text strings.Builder
	for _, op := range operations[max(len(operations)-maxShown, 0):] {
		fmt.Fprintf(&text, "\n  %s %+v from %s to %s", op.input.kind, op.output, op.called, op.returned)
	}
	return text.String()
}
