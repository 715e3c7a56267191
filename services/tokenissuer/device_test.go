package tokenissuer_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store/storetest"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

func TestDevicePolling(t *testing.T) {
	f := startWithEveryGrantType(t)
	device := must(f.startDevice())
	for _, step := range []struct {
		after time.Duration
		want  fault.Reason
	}{
		{0, fault.DevicePending},
		{50 * time.Millisecond, fault.DevicePending},
		{time.Second, fault.DeviceTooEager},
		{2 * time.Second, fault.DeviceTooEager},
		{1950 * time.Millisecond, fault.DevicePending},
		{594 * time.Second, fault.DevicePending},
		{time.Second, fault.DeviceExpired},
	} {
		f.wait(step.after)
		requireReason(t, step.want, errOf(f.poll("app", device.GetDeviceCode())))
	}
	requireReason(t, fault.GrantInvalid, f.answerDevice(f.onAccountPage(), device.GetUserCode(), true))
}

func TestTheDeviceGrantMayBeListedByItsURN(t *testing.T) {
	f := startWithEveryGrantType(t)
	f.configure("", "clients: [{name: tv, secret: "+secret+`, grantTypes: ["urn:ietf:params:oauth:grant-type:device_code"]}]`)
	device := must(f.AuthorizeDevice(f.ctx, &issuerv1.AuthorizeDeviceRequest{Client: credentials("tv", secret)}))
	require.NoError(t, f.answerDevice(f.onAccountPage(), device.GetUserCode(), true))
	require.True(t, f.isActive(must(f.poll("tv", device.GetDeviceCode())).GetAccessToken()))
	requireReason(t, fault.ClientNotAllowed, errOf(f.clientCredentials("tv")))
}

func TestAnApprovedDeviceExpiresToo(t *testing.T) {
	f := startWithEveryGrantType(t)
	device := must(f.startDevice())
	require.NoError(t, f.answerDevice(f.onAccountPage(), device.GetUserCode(), true))
	f.wait(10 * time.Minute)
	requireReason(t, fault.DeviceExpired, errOf(f.poll("app", device.GetDeviceCode())))
}

func TestADenialIsFinal(t *testing.T) {
	f := startWithEveryGrantType(t)
	device := must(f.startDevice())
	ann := f.onAccountPage()
	require.NoError(t, f.answerDevice(ann, device.GetUserCode(), false))
	requireReason(t, fault.GrantInvalid, f.answerDevice(ann, device.GetUserCode(), true))
	requireReason(t, fault.AccessDenied, errOf(f.poll("app", device.GetDeviceCode())))
}

func TestADeviceIsRedeemedOnce(t *testing.T) {
	f := startWithEveryGrantType(t)
	f.createClient("other")
	f.edit("other", &issuerv1.Client{GrantTypes: everyGrantType})
	device := must(f.startDevice("offline_access"))
	requireReason(t, fault.CallerNotAllowed, f.answerDevice(f.as(f.token("ann", "app")), device.GetUserCode(), true))
	f.edit("app", &issuerv1.Client{GrantMethod: prompt})
	require.NoError(t, f.answerDevice(f.onAccountPage(), " "+strings.ToLower(strings.ReplaceAll(device.GetUserCode(), "-", "")), true))
	f.refused(fault.GrantInvalid, func() error { return errOf(f.poll("other", device.GetDeviceCode())) })
	for _, wrong := range []string{"", "nonsense", device.GetUserCode()} {
		f.refused(fault.GrantInvalid, func() error { return errOf(f.poll("app", wrong)) })
	}

	got := make([]*issuerv1.IssuedToken, 50)
	issued := onlyWinner(t, got, storetest.Race(len(got), func(i int) (err error) {
		got[i], err = f.poll("app", device.GetDeviceCode())
		return err
	}))
	require.Equal(t, "ann", must(f.review(issued.GetAccessToken())).GetToken().GetPrincipal().GetName())
	must(f.DeleteGrant(f.ctx, &issuerv1.DeleteGrantRequest{Name: "ann:app"}))
	f.requireEnded(issued)
}

func TestADeviceDiesWithItsClient(t *testing.T) {
	f := startWithEveryGrantType(t)
	device := must(f.startDevice())
	must(f.DeleteClient(f.ctx, &issuerv1.DeleteClientRequest{Name: "app"}))
	f.createClient("app")
	f.edit("app", &issuerv1.Client{GrantTypes: everyGrantType})
	requireReason(t, fault.GrantInvalid, f.answerDevice(f.onAccountPage(), device.GetUserCode(), true))
}

func TestADevicesScopesAreAllShownEachTime(t *testing.T) {
	f := startWithEveryGrantType(t)
	f.edit("app", &issuerv1.Client{GrantMethod: prompt})
	ann := f.onAccountPage()
	for range 2 {
		code := must(f.startDevice("user:full")).GetUserCode()
		require.Equal(t, []string{"user:full"}, must(f.GetDeviceConsent(ann, &issuerv1.GetDeviceConsentRequest{UserCode: code})).GetNewScopes())
		require.NoError(t, f.answerDevice(ann, code, true))
	}
}

func TestAGoodUserCodeForgivesNoWrongOnes(t *testing.T) {
	f := startWithEveryGrantType(t)
	own := must(f.startDevice())
	ann := f.onAccountPage()
	lookUp := func(code string) error {
		return errOf(f.GetDeviceConsent(ann, &issuerv1.GetDeviceConsentRequest{UserCode: code}))
	}
	var err error
	for range 7 {
		_ = lookUp(own.GetUserCode())
		err = lookUp("AAAA-AAAA")
	}
	requireReason(t, fault.Throttled, err)
}
