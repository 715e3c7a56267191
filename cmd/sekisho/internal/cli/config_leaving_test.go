package cli

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/services/authenticator"
)

func TestAccessAfterLeaving(t *testing.T) {
	const (
		file      = "kind: HTPasswdPasswordIdentityProvider, file: users"
		never     = "kind: AllowAllPasswordIdentityProvider"
		hosted    = "kind: GitLabIdentityProvider, url: 'https://127.0.0.1', clientID: a, clientSecret: b"
		personal  = "for up to 90 days (a personal token)"
		otherwise = "; while it gives no clear answer, "
		cannot    = "; it cannot be rechecked, so set maxLoginAgeSeconds to shorten that"
		brief     = "clients: [{name: sekisho-personal-token, accessTokenMaxAgeSeconds: 60}]"
		lasting   = "clients: [{name: app, accessTokenMaxAgeSeconds: 0}]"
	)
	for _, test := range []struct{ provider, sekisho, want string }{
		{file, "", "for up to about 8 minutes (recheckSeconds)" + otherwise + personal},
		{file + ", maxLoginAgeSeconds: 60", "", "for up to 60 seconds (maxLoginAgeSeconds)"},
		{file, "recheckSeconds: 0", personal + "; set recheckSeconds or maxLoginAgeSeconds to shorten that"},
		{hosted, "", personal + `; set "recheck: true" or maxLoginAgeSeconds to shorten that`},
		{
			hosted + ", recheck: true, maxLoginAgeSeconds: 43200", "recheckSeconds: 60",
			"for up to about 90 seconds (recheckSeconds)" + otherwise + "for up to 12 hours (maxLoginAgeSeconds)",
		},
		{never, brief, "for up to 30 days (a refresh token)" + cannot},
		{
			never, brief + ", singleSignOnSeconds: 86400",
			"for up to 31 days (a refresh token, got at the end of a single sign-on session)" + cannot,
		},
		{never, lasting, `for ever (a token of the client "app")` + cannot},
		{never + ", maxLoginAgeSeconds: 3600", lasting, "for up to 60 minutes (maxLoginAgeSeconds)"},
	} {
		text := fmt.Sprintf("{oauthConfig: {identityProviders: [{name: p, provider: {%s}}]}, sekisho: {%s}}", test.provider, test.sekisho)
		cfg, err := config.Parse("config.yaml", []byte(text), authenticator.Kinds())
		require.NoError(t, err)
		assert.Equal(t, test.want, describeAccessAfterLeaving(cfg, &cfg.OAuth.IdentityProviders[0].Provider), text)
	}
}
