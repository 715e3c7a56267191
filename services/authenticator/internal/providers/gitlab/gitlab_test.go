package gitlab

import (
	"net/http"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/services/authenticator/provider"
	o "github.com/sekisho/sekisho/services/authenticator/provider/oauthclient/oauthtest"
)

func open(t *testing.T, lab *o.Server, keys string) provider.Provider {
	t.Helper()
	settings := &Settings{}
	p, err := settings.Open(o.Load(t, settings, "challenge: true", o.Keys+", url: '"+lab.URL+"/', ca: "+lab.CAFile+", "+keys))
	require.NoError(t, err)
	t.Cleanup(p.Close)
	return p
}

func TestSettings(t *testing.T) {
	for keys, want := range map[string]string{"": "url: is required", "url: 'http://git.test'": "must start with https://"} {
		_, err := o.Parse(&Settings{}, "", o.Keys+", "+keys)
		require.ErrorContains(t, err, want)
	}
	cfg, err := o.Parse(&Settings{}, "", o.Keys+", url: 'https://gitlab.com/'")
	require.NoError(t, err)
	require.ErrorContains(t, cfg.Warnings, "anyone with a GitLab.com account")
}

func TestBothModesAndGrantsGiveOneIdentity(t *testing.T) {
	want := provider.Identity{
		ID: "42", PreferredUsername: "ann", FullName: "Ann Example", Email: "ann@example.test", EmailVerified: true,
		Groups: []string{"acme", "acme:ops"}, GroupsKnown: true,
	}
	for keys, scope := range map[string]string{"": "openid", "legacy: false, extraScopes: [email]": "openid email", "legacy: true": "api"} {
		lab := o.GitLab(t)
		p := open(t, lab, keys)
		require.NoError(t, p.Probe(t.Context()))
		identity, err := lab.LogIn(t, p)
		require.NoError(t, err)
		assert.Equal(t, want, identity)
		assert.Equal(t, scope, lab.Last("/oauth/authorize").Form.Get("scope"))

		identity, err = p.Password.CheckPassword(t.Context(), o.Username, []byte(o.Password))
		require.NoError(t, err)
		assert.Equal(t, want, identity)
		_, err = p.Password.CheckPassword(t.Context(), o.Username, []byte("wrong"))
		require.ErrorIs(t, err, provider.ErrRejected)
	}
}

func TestWithdrawnAPI(t *testing.T) {
	for keys, path := range map[string]string{"": "/oauth/userinfo", "legacy: true": "/api/v4/user"} {
		lab := o.GitLab(t)
		lab.On(path, o.Reply(http.StatusGone, `{"error":"gone"}`))
		_, err := lab.LogIn(t, open(t, lab, keys))
		require.ErrorContains(t, err, path+" answered 410")
	}
}

func TestIDMustBeANumber(t *testing.T) {
	lab := o.GitLab(t)
	lab.Say(`{"sub":"9f86d0"}`, `{"sub":"9f86d0"}`)
	_, err := lab.LogIn(t, open(t, lab, ""))
	require.ErrorContains(t, err, "not a numeric user id")
	lab.On("/api/v4/user", o.Reply(http.StatusOK, `{"username":"ann"}`))
	_, err = lab.LogIn(t, open(t, lab, "legacy: true"))
	require.ErrorContains(t, err, "no id")
}

func TestLegacyGroupsArePaged(t *testing.T) {
	lab := o.GitLab(t)
	lab.On("/api/v4/groups", o.Pages(slices.Repeat([]string{`{"full_path":"a"}`}, 101)...))
	identity, err := lab.LogIn(t, open(t, lab, "legacy: true"))
	require.NoError(t, err)
	assert.Len(t, identity.Groups, 101)
}
