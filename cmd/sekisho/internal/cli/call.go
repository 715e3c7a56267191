package cli

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/sekisho/sekisho/cmd/sekisho/internal/remote"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/retry"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// apiCall is one run of a command against a server.
type apiCall struct {
	ctx    context.Context
	cmd    *cobra.Command
	conn   *remote.Conn
	mapper mapperv1.IdentityMapperServiceClient
	issuer issuerv1.TokenIssuerServiceClient
}

// run makes a RunE that connects first, as somebody.
func (c *connection) run(body func(call apiCall, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		conn, err := c.open()
		if err != nil {
			return err
		}
		if conn.Token == "" && c.dataDir == "" {
			return notLoggedIn(conn.URL)
		}
		return body(apiCall{cmd.Context(), cmd, conn, mapperv1.NewIdentityMapperServiceClient(conn), issuerv1.NewTokenIssuerServiceClient(conn)}, args)
	}
}

// report says what was done, unless it failed.
func (call apiCall) report(err error, format string, args ...any) error {
	if err == nil {
		say(call.cmd.OutOrStdout(), format, args...)
	}
	return err
}

// note says something that is not the command's output.
func (call apiCall) note(format string, args ...any) { say(call.cmd.ErrOrStderr(), format, args...) }

// each acts on every name. A bad name does not spare the others, but a failure that they would share ends it.
func (call apiCall) each(names []string, act func(name string) error) error {
	var failures []error
	for _, name := range names {
		err := act(name)
		if code := exitCode(call.cmd, err); code == exitNotLoggedIn || code == exitUnavailable || call.ctx.Err() != nil {
			// First, so that it decides the exit code.
			return errors.Join(err, errors.Join(failures...))
		}
		failures = append(failures, err)
	}
	return errors.Join(failures...)
}

// retryConflicts repeats a read and a write for as long as someone else writes in between, within reason.
func (call apiCall) retryConflicts(attempt func() error) error {
	policy := retry.Policy{
		If:          func(err error) bool { return fault.Is(err, fault.Conflict) },
		MaxAttempts: 20,
		Backoff:     retry.Jitter(25*time.Millisecond, 500*time.Millisecond),
	}
	return policy.Do(call.ctx, attempt)
}

// errorOnly drops a reply that says nothing new.
func errorOnly[Reply any](_ Reply, err error) error { return err }
