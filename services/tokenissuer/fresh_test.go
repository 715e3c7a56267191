package tokenissuer_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/sekisho/sekisho/internal/builtin"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/scope"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

func TestDevicesAndPersonalTokensNeedTheSameFreshLogin(t *testing.T) {
	for name, c := range map[string]struct {
		loginAge time.Duration
		// authAge is the authentication's age at the login. Zero means that the provider does not say.
		authAge       time.Duration
		leewaySeconds int32
		fresh         bool
	}{
		"a silent provider":                  {loginAge: 5 * time.Minute, fresh: true},
		"a silent provider, too long ago":    {loginAge: 5*time.Minute + time.Second},
		"a recent authentication":            {loginAge: time.Minute, authAge: 4 * time.Minute, fresh: true},
		"a new login on an old session":      {authAge: 6 * time.Minute},
		"a provider whose clock is behind":   {authAge: 6 * time.Minute, leewaySeconds: 60, fresh: true},
		"leeway does not cover an old login": {loginAge: 6 * time.Minute, authAge: time.Second, leewaySeconds: 300},
	} {
		t.Run(name, func(t *testing.T) {
			f := startWithEveryGrantType(t)
			login := f.login("ann")
			if c.authAge != 0 {
				login.AuthTime = timestamppb.New(f.now.Add(-c.authAge))
				login.AuthTimeLeewaySeconds = c.leewaySeconds
			}
			authorized := must(f.Authorize(f.ctx, &issuerv1.AuthorizeRequest{Request: ask(builtin.AccountClient, "token"), Login: login}))
			f.wait(c.loginAge)
			page := f.as(authorized.GetToken().GetAccessToken())
			device := must(f.startDevice())

			approve := func() error { return f.answerDevice(page, device.GetUserCode(), true) }
			create := func() error {
				return errOf(f.CreatePersonalToken(page, &issuerv1.CreatePersonalTokenRequest{
					DisplayName: "backups", Scopes: []string{scope.Full}, Lifetime: durationpb.New(time.Hour),
				}))
			}
			if c.fresh {
				require.NoError(t, approve())
				require.NoError(t, create())
				return
			}
			f.refused(fault.LoginTooOld, approve)
			f.refused(fault.LoginTooOld, create)
			require.NoError(t, f.answerDevice(page, device.GetUserCode(), false), "any login may deny")
		})
	}
}
