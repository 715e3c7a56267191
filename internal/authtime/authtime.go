// Package authtime says when the person behind a login authenticated, which OpenID Connect calls auth_time.
//
// That is not the login's own time. A provider with a session of its own may have checked the person's credentials
// weeks ago, and some providers never say when.
package authtime

import (
	"slices"
	"time"

	"github.com/sekisho/sekisho/internal/config"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
)

// release1PasswordKinds are the kinds of provider with which every login checks a password. Release 1 recorded no
// auth_time, but for these it is the login's own time.
var release1PasswordKinds = []string{
	"AllowAllPasswordIdentityProvider",
	"BasicAuthPasswordIdentityProvider",
	"HTPasswdPasswordIdentityProvider",
	"KeystonePasswordIdentityProvider",
	"LDAPPasswordIdentityProvider",
}

// Time is when a person authenticated. Its zero value means that nobody knows.
type Time struct {
	at time.Time
	// leeway is how much later that may have been, since the provider's clock may be behind.
	leeway time.Duration
}

// Of returns when the person behind a login authenticated.
func Of(login *commonv1.Login, oauth *config.OAuth) Time {
	if login.GetAuthTime() != nil {
		leeway := time.Duration(login.GetAuthTimeLeewaySeconds()) * time.Second
		return Time{at: login.GetAuthTime().AsTime(), leeway: leeway}
	}
	provider := oauth.ProviderOf(login.GetIdentity())
	if provider != nil && slices.Contains(release1PasswordKinds, provider.Provider.Kind) {
		return Time{at: login.GetTime().AsTime()}
	}
	return Time{}
}

// IsKnown reports whether there is a time.
func (t Time) IsKnown() bool { return !t.at.IsZero() }

// IsSince reports whether the person is known to have authenticated at that time or later, allowing for the
// provider's clock.
func (t Time) IsSince(earliest time.Time) bool {
	return t.IsKnown() && !t.at.Add(t.leeway).Before(earliest)
}

// Claim returns the value of the claim auth_time, or zero if it must be left out.
func (t Time) Claim() int64 {
	if !t.IsKnown() {
		return 0
	}
	return t.at.Unix()
}
