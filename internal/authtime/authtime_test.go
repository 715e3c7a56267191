package authtime_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/sekisho/sekisho/internal/authtime"
	"github.com/sekisho/sekisho/internal/config"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
)

func TestALoginOfRelease1HasATimeOnlyIfItCheckedAPassword(t *testing.T) {
	for kind, want := range map[string]int64{
		"HTPasswdPasswordIdentityProvider": 1000,
		"LDAPPasswordIdentityProvider":     1000,
		"OpenIDIdentityProvider":           0,
		"GitHubIdentityProvider":           0,
		"RequestHeaderIdentityProvider":    0,
	} {
		oauth := &config.OAuth{IdentityProviders: []config.IdentityProvider{{Name: "p", Provider: config.Provider{Kind: kind}}}}
		got := authtime.Of(&commonv1.Login{Identity: "p:ann", Time: timestamppb.New(time.Unix(1000, 0))}, oauth)
		assert.Equal(t, want, got.Claim(), kind)
		assert.Equal(t, want != 0, got.IsSince(time.Unix(0, 0)), kind)
	}
}
