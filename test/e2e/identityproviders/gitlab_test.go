package identityproviders

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"

	o "github.com/sekisho/sekisho/services/authenticator/provider/oauthclient/oauthtest"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestGitLab(t *testing.T) {
	t.Parallel()
	lab := o.GitLab(t)
	const entry = "challenge: true, mappingMethod: add"
	keys := fmt.Sprintf("url: %q, ca: %q, ", lab.URL, lab.CAFile)
	s := h.Start(t, h.Setup{Config: providersConfig(
		providerEntry("gitlab", "GitLab", entry, keys),
		providerEntry("legacy", "GitLab", entry, keys+"legacy: true"),
	)})
	for name, userPath := range map[string]string{"gitlab": "/oauth/userinfo", "legacy": "/api/v4/user"} {
		user := loggedInUser(t, s, logInThrough(t, s, lab, name))
		assert.Contains(t, user.Identities, name+":42")
		assert.Contains(t, user.Groups, name+":acme:ops")
		assert.Equal(t, "login", promptAfterLogout(t, s, lab, name, "/oauth/authorize"))

		right := h.Challenge(o.Username, o.Password, "idp", name)
		assert.Equal(t, user.Metadata, s.Self(t, s.TokenFor(t, right)).Metadata)
		assert.Equal(t, http.StatusUnauthorized, s.Do(t, h.Challenge(o.Username, "hunter2", "idp", name)).Status)

		lab.On(userPath, o.Reply(http.StatusGone, `{"error":"gone"}`))
		assert.Equal(t, http.StatusServiceUnavailable, s.Do(t, right).Status)
		assert.Contains(t, s.Gateway().Log(), userPath+" answered 410")
	}
	assertNoSecretLogged(t, s)
}
