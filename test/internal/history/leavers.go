package history

import (
	"context"
	"net/http"
	"time"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

// leaverPrefix starts the name of each user in the htpasswd file.
const leaverPrefix = "leaver"

// Leaver is someone in the htpasswd file, with a token from a login, one from a code, and some from refreshes.
type Leaver struct {
	Name   string
	Tokens []string
	family Family
}

// joinAndLeave is for one goroutine, since it edits the htpasswd file.
func (l *Load) joinAndLeave(ctx context.Context) { l.Leave(ctx, l.Join()) }

// Join adds someone to the htpasswd file, and logs them in. A fault may leave them with fewer tokens, or none.
func (l *Load) Join() Leaver {
	how := &revocation{byRecheck: true}
	leaver := Leaver{Name: l.server.AddUser(l.t, h.Unique(leaverPrefix))}
	if token := l.logIn("app", leaver.Name, how); token != "" {
		leaver.Tokens = append(leaver.Tokens, token)
	}
	leaver.family = l.startFamily(leaver.Name)
	l.share(how, leaver.family.Tokens...)
	leaver.Tokens = append(leaver.Tokens, leaver.family.Tokens...)
	return leaver
}

// Leave removes someone from the htpasswd file, and has rounds of rechecks run until one has got every answer.
func (l *Load) Leave(ctx context.Context, leaver Leaver) {
	for _, token := range leaver.Tokens {
		l.Review(token)
	}
	called := time.Now()
	l.server.RemoveUser(l.t, leaver.Name)
	ended := false
	for !ended && wait(ctx) {
		ended = l.runRound(ctx)
	}
	for _, token := range leaver.Tokens {
		l.record(input{kind: end, subject: token}, called, output{unknown: !ended})
	}
	if !ended {
		return
	}
	for _, token := range leaver.Tokens {
		l.Review(token)
	}
	if leaver.family.refreshToken != "" {
		l.refresh(leaver.family, http.StatusBadRequest)
	}
}

// runRound asks for a round, waits for it to close, and reports whether it is known to have got every answer.
func (l *Load) runRound(ctx context.Context) bool {
	requested := l.asAdministrator(http.MethodPost, "/v1/providers/htpasswd:recheck", "{}", http.StatusOK)
	if requested == nil {
		return false
	}
	for wait(ctx) {
		status := l.asAdministrator(http.MethodGet, "/v1/providers/htpasswd/recheckStatus", "", http.StatusOK)
		if status != nil && status.body.LastRound.Number >= requested.body.RequestedRound {
			return status.body.LastRound.Unanswered == 0
		}
	}
	return false
}

// wait pauses between polls. It returns false once the load has been stopped.
func wait(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(100 * time.Millisecond):
		return true
	}
}
