package identityproviders

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"

	o "github.com/sekisho/sekisho/services/authenticator/provider/oauthclient/oauthtest"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestGitHub(t *testing.T) {
	t.Parallel()
	hub := o.GitHub(t)
	s := h.Start(t, h.Setup{
		Env:    hub.Env(t),
		Config: providersConfig(providerEntry("github", "GitHub", "", "organizations: [Acme]")),
	})

	hidden := logInThrough(t, s, hub, "github")
	assert.Equal(t, http.StatusUnauthorized, hidden.Status)
	assert.Contains(t, hidden.Body, "approved this OAuth app")
	assert.Contains(t, s.Gateway().Log(), "GitHub lists the organizations [] for ann")

	hub.On("/user/orgs", o.Organizations("acme"))
	hub.On("/user/teams", o.Teams("acme/ops"))
	user := loggedInUser(t, s, logInThrough(t, s, hub, "github"))
	assert.Equal(t, "ann", user.Metadata.Name)
	assert.Equal(t, []string{"github:873654"}, user.Identities)
	assert.Contains(t, user.Groups, "github:acme:ops")

	hub.On("/user/teams", nil)
	hub.On("/user", o.Reply(http.StatusOK, `{"id":873654,"login":"renamed"}`))
	later := loggedInUser(t, s, logInThrough(t, s, hub, "github"))
	assert.Equal(t, user.Metadata, later.Metadata)
	assert.NotContains(t, later.Groups, "github:acme:ops")
	assert.Equal(t, "select_account", promptAfterLogout(t, s, hub, "github", "/login/oauth/authorize"))

	hub.On("/user/orgs", o.Reply(http.StatusBadGateway, o.AccessToken))
	assert.Equal(t, http.StatusServiceUnavailable, logInThrough(t, s, hub, "github").Status)
	assertNoSecretLogged(t, s)
}

func TestGitHubEnterprise(t *testing.T) {
	t.Parallel()
	hub := o.GitHub(t)
	hub.On("/api/v3/user/teams", o.Teams("acme/ops"))
	keys := fmt.Sprintf("hostname: %q, teams: [acme/ops], ", hub.Host)
	s := h.Start(t, h.Setup{Config: providersConfig(
		providerEntry("ghe", "GitHub", "", keys+"ca: "+hub.CAFile),
		providerEntry("untrusted", "GitHub", "", keys),
	)})
	assert.Equal(t, []string{"ghe:873654"}, loggedInUser(t, s, logInThrough(t, s, hub, "ghe")).Identities)
	assert.Equal(t, http.StatusServiceUnavailable, logInThrough(t, s, hub, "untrusted").Status)
	assert.Contains(t, s.Gateway().Log(), "unknown authority")
}
