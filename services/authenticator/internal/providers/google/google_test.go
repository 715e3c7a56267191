package google

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/services/authenticator/provider"
	o "github.com/sekisho/sekisho/services/authenticator/provider/oauthclient/oauthtest"
)

func logIn(t *testing.T, idp *o.Server, domain string) (provider.Identity, error) {
	t.Helper()
	settings := &Settings{}
	p, err := settings.open(o.Load(t, settings, "", o.Keys+", hostedDomain: '"+domain+"'"), idp.Client())
	require.NoError(t, err)
	return idp.LogIn(t, p)
}

func TestSettings(t *testing.T) {
	for _, domain := range []string{"@example.test", "*.example.test", "a.test,b.test", " "} {
		_, err := o.Parse(&Settings{}, "", o.Keys+", hostedDomain: '"+domain+"'")
		require.ErrorContains(t, err, "must be one domain")
	}
	_, err := o.Parse(&Settings{}, "challenge: true", o.Keys)
	require.ErrorContains(t, err, "challenge: cannot be true")
	cfg, err := o.Parse(&Settings{}, "", o.Keys)
	require.NoError(t, err)
	require.ErrorContains(t, cfg.Warnings, "strangers")
}

func TestIdentity(t *testing.T) {
	idp := o.Google(t)
	for _, issuer := range []string{"https://accounts.google.com", "accounts.google.com"} {
		idp.Say(`{"sub":"1","iss":"`+issuer+`","email":"a@x.test","email_verified":true}`, `{"sub":"1"}`)
		identity, err := logIn(t, idp, "")
		require.NoError(t, err)
		assert.Equal(t, provider.Identity{
			ID: "1", PreferredUsername: "a@x.test", FullName: "a@x.test", Email: "a@x.test", EmailVerified: true, GroupsKnown: true,
		}, identity)
		assert.Equal(t, "openid email profile", idp.Last("/o/oauth2/auth").Form.Get("scope"))
	}
	for claims, want := range map[string]string{`{"sub":"1","iss":"https://other.test"}`: "issuer", `{"sub":"1","email":"a@x.test"}`: "not verified"} {
		idp.Say(claims, `{"sub":"1"}`)
		_, err := logIn(t, idp, "")
		require.ErrorContains(t, err, want)
	}
}

// Neither the address nor userinfo may stand in for the token's hd, so both always name the right domain here.
func TestHostedDomain(t *testing.T) {
	idp := o.Google(t)
	for _, c := range []struct {
		domain, hd string
		admitted   bool
	}{
		{"", "null", true}, {"*", `"example.test"`, true}, {"*", "null", false}, {"*", `""`, false},
		{"Example.test", `"example.test"`, true}, {"example.test", "null", false}, {"example.test", `"*"`, false}, {"example.test", `["example.test"]`, false},
		{"example.test", `"sub.example.test"`, false}, {"example.test", `"example.test.other.test"`, false}, {"example.test", `"badexample.test"`, false},
	} {
		idp.Say(`{"sub":"1","email":"ann@example.test","email_verified":true,"hd":`+c.hd+`}`, `{"sub":"1","hd":"example.test"}`)
		if _, err := logIn(t, idp, c.domain); c.admitted {
			require.NoError(t, err, "%+v", c)
		} else {
			require.ErrorAs(t, err, new(*provider.Refusal), "%+v", c)
		}
		assert.Equal(t, strings.ToLower(c.domain), idp.Last("/o/oauth2/auth").Form.Get("hd"))
	}
}
