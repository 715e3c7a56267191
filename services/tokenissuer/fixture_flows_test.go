package tokenissuer_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/builtin"
	"github.com/sekisho/sekisho/internal/fault"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

var everyGrantType = []string{"authorization_code", "implicit", "refresh_token", "client_credentials", "device_code"}

// startWithEveryGrantType returns a fixture whose client "app" may use every grant type.
func startWithEveryGrantType(t *testing.T) *fixture {
	t.Helper()
	f := start(t)
	f.edit("app", &issuerv1.Client{GrantTypes: everyGrantType})
	return f
}

func (f *fixture) codeFor(scopes ...string) (string, error) {
	req := ask("app", "code", scopes...)
	req.RedirectUri = callback
	answer, err := f.authorize("ann", req)
	return answer.GetCode(), err
}

// signIn is ann's code flow at "app".
func (f *fixture) signIn(scopes ...string) *issuerv1.IssuedToken {
	return must(f.redeem(must(f.codeFor(scopes...))))
}

func (f *fixture) refreshAs(client, token string, scopes ...string) (*issuerv1.IssuedToken, error) {
	grant := &issuerv1.ExchangeRequest_Refresh{Refresh: &issuerv1.RefreshGrant{RefreshToken: token, Scopes: scopes}}
	return f.Exchange(f.ctx, &issuerv1.ExchangeRequest{Client: credentials(client, secret), Grant: grant})
}

func (f *fixture) refresh(from *issuerv1.IssuedToken, scopes ...string) (*issuerv1.IssuedToken, error) {
	return f.refreshAs("app", from.GetRefreshToken(), scopes...)
}

func (f *fixture) clientCredentials(client string, scopes ...string) (*issuerv1.IssuedToken, error) {
	grant := &issuerv1.ExchangeRequest_Machine{Machine: &issuerv1.MachineGrant{Scopes: scopes}}
	return f.Exchange(f.ctx, &issuerv1.ExchangeRequest{Client: credentials(client, secret), Grant: grant})
}

func (f *fixture) startDevice(scopes ...string) (*issuerv1.AuthorizeDeviceResponse, error) {
	return f.AuthorizeDevice(f.ctx, &issuerv1.AuthorizeDeviceRequest{Client: credentials("app", secret), Scopes: scopes})
}

// onAccountPage is the context of ann's calls from there.
func (f *fixture) onAccountPage() context.Context { return f.as(f.token("ann", builtin.AccountClient)) }

func (f *fixture) answerDevice(as context.Context, userCode string, approve bool) error {
	return errOf(f.AnswerDevice(as, &issuerv1.AnswerDeviceRequest{UserCode: userCode, Approve: approve}))
}

func (f *fixture) poll(client, code string) (*issuerv1.IssuedToken, error) {
	return f.Exchange(f.ctx, &issuerv1.ExchangeRequest{Client: credentials(client, secret), Grant: &issuerv1.ExchangeRequest_DeviceCode{DeviceCode: code}})
}

func requireReason(t *testing.T, reason fault.Reason, err error) {
	t.Helper()
	require.True(t, fault.Is(err, reason), "want %v, got %v", reason, err)
}
