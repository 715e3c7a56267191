package github

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/services/authenticator/provider"
	o "github.com/sekisho/sekisho/services/authenticator/provider/oauthclient/oauthtest"
)

func logIn(t *testing.T, hub *o.Server, keys string) (provider.Identity, error) {
	t.Helper()
	settings := &Settings{}
	p, err := settings.open(o.Load(t, settings, "", o.Keys+", "+keys), hub.Client())
	require.NoError(t, err)
	require.NoError(t, p.Probe(t.Context()))
	return hub.LogIn(t, p)
}

func TestSettings(t *testing.T) {
	for keys, want := range map[string]string{
		"teams: [ops]": "ORGANIZATION/TEAM", "teams: [acme/Site Team]": "ORGANIZATION/TEAM", "organizations: [a/b]": "an organization's name",
		"organizations: ['']": "an organization's name", "hostname: 'https://git.test'": "HOST or HOST:PORT", "organisations: [a]": "unknown key",
	} {
		_, err := o.Parse(&Settings{}, "", o.Keys+", "+keys)
		require.ErrorContains(t, err, want)
	}
	_, err := o.Parse(&Settings{}, "challenge: true", o.Keys)
	require.ErrorContains(t, err, "challenge: cannot be true")
	for keys, want := range map[string]string{"": "anyone with an account", "organizations: [a], teams: [a/b]": "and also"} {
		cfg, err := o.Parse(&Settings{}, "", o.Keys+", "+keys)
		require.NoError(t, err)
		require.ErrorContains(t, cfg.Warnings, want)
	}
}

func TestIdentityOnEachKindOfHost(t *testing.T) {
	hub := o.GitHub(t)
	for _, host := range []string{"", "GitHub.com", "acme.ghe.com", hub.Host} {
		identity, err := logIn(t, hub, "hostname: '"+host+"'")
		require.NoError(t, err)
		assert.Equal(t, provider.Identity{
			ID: "873654", PreferredUsername: "ann", FullName: "Ann Example", Email: "ann@example.test", EmailVerified: true, GroupsKnown: true,
		}, identity)
		assert.Equal(t, "user:email", hub.Last("/login/oauth/authorize").Form.Get("scope"))
	}
	assert.Equal(t, "application/vnd.github.v3+json", hub.Last("/api/v3/user").Header.Get("Accept"))

	hub.On("/user/emails", o.Reply(http.StatusForbidden, "{}"))
	identity, err := logIn(t, hub, "")
	require.NoError(t, err)
	assert.Empty(t, identity.Email)
	hub.On("/user", o.Reply(http.StatusOK, `{"login":"ann"}`))
	_, err = logIn(t, hub, "")
	require.ErrorContains(t, err, "no id")
}

func TestMembershipAndGroups(t *testing.T) {
	hub := o.GitHub(t)
	hub.On("/user/orgs", o.Organizations("acme-labs", "Club"))
	hub.On("/user/teams", o.Teams("acme-labs/ops", "acme-labs/dev", "Club/chess"))
	acme := []string{"acme-labs:ops", "acme-labs:dev"}
	for keys, groups := range map[string][]string{
		"teams: [Acme-Labs/Ops]": acme, "organizations: [other, ACME-labs]": acme, "organizations: [acme-labs], teams: [acme-labs/ops]": acme,
		"organizations: [club]": {"club:chess"}, "teams: [club/chess], teamsAsGroups: false": nil, "teamsAsGroups: true": append(acme, "club:chess"),
	} {
		identity, err := logIn(t, hub, keys)
		require.NoError(t, err, keys)
		assert.Equal(t, groups, identity.Groups, keys)
		assert.Equal(t, "user:email read:org", hub.Last("/login/oauth/authorize").Form.Get("scope"))
	}
	for _, keys := range []string{
		"organizations: [acme]", "teams: [club/ops]", "teams: [club/ops], teamsAsGroups: false",
		"organizations: [club], teams: [club/go]", "organizations: [other], teams: [club/chess]",
	} {
		_, err := logIn(t, hub, keys)
		require.ErrorAs(t, err, new(*provider.Refusal), keys)
		require.ErrorContains(t, err, "acme-labs", "what was seen")
		require.ErrorContains(t, err, "approved this OAuth app")
	}

	hub.On("/user/teams", o.Teams("acme-labs/ops", "acme/ops", "acme-labs2/ops"))
	identity, err := logIn(t, hub, "teams: [acme-labs/ops]")
	require.NoError(t, err)
	assert.Equal(t, []string{"acme-labs:ops"}, identity.Groups, "an organization with a like name is another")
}

func TestPaging(t *testing.T) {
	var others []string
	for i := range 100 {
		others = append(others, fmt.Sprintf("org%d/team", i))
	}
	for path, c := range map[string]struct {
		keys string
		list http.HandlerFunc
	}{
		"/user/orgs":  {"organizations: [acme]", o.Organizations(append(others[:100:100], "acme")...)},
		"/user/teams": {"teams: [acme/ops]", o.Teams(append(others[:100:100], "acme/ops")...)},
	} {
		hub := o.GitHub(t)
		hub.On(path, c.list)
		_, err := logIn(t, hub, c.keys)
		require.NoError(t, err)

		hub.On("/broken", o.Reply(http.StatusBadGateway, "[]"))
		for next, want := range map[string]string{
			"/broken": "502", "https://github.com/stolen": "is not on api.github.com", "http://api.github.com/stolen": "is not on", path: "limit of 100 pages",
		} {
			hub.On(path, func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Link", "<"+next+`>; rel="next"`)
				o.Reply(http.StatusOK, "[]")(w, r)
			})
			_, err = logIn(t, hub, c.keys)
			require.ErrorContains(t, err, want)
			require.NotErrorAs(t, err, new(*provider.Refusal))
		}
		assert.Nil(t, hub.Last("/stolen"))
	}
}

func TestErrorsThatComeWithStatus200(t *testing.T) {
	hub, settings := o.GitHub(t), &Settings{}
	p, err := settings.open(o.Load(t, settings, "", "clientID: sekisho, clientSecret: hunter2"), hub.Client())
	require.NoError(t, err)
	_, err = hub.LogIn(t, p)
	require.ErrorContains(t, err, "check clientID and clientSecret")
	assert.NotContains(t, err.Error(), "hunter2")

	hub.On("/login/oauth/access_token", o.Reply(http.StatusOK, `{"error":"bad_verification_code"}`))
	_, err = hub.LogIn(t, p)
	require.ErrorIs(t, err, provider.ErrRejected)
	hub.On("/login/oauth/access_token", o.Reply(http.StatusOK, `{"error":"unverified_user_email"}`))
	_, err = hub.LogIn(t, p)
	require.ErrorAs(t, err, new(*provider.Refusal))
	hub.On("/user", o.Reply(http.StatusServiceUnavailable, ""))
	require.ErrorContains(t, p.Probe(t.Context()), "503")
}
