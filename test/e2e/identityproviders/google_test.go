package identityproviders

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"

	o "github.com/sekisho/sekisho/services/authenticator/provider/oauthclient/oauthtest"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestGoogle(t *testing.T) {
	t.Parallel()
	idp := o.Google(t)
	s := h.Start(t, h.Setup{
		Env:    idp.Env(t),
		Config: providersConfig(providerEntry("google", "Google", "", "hostedDomain: example.test")),
	})
	const ann = `{"sub":"1076915035","email":"ann@example.test","email_verified":true`

	for _, hd := range []string{"", `,"hd":"other.test"`} {
		idp.Say(ann+hd+"}", ann+"}")
		assert.Equal(t, http.StatusUnauthorized, logInThrough(t, s, idp, "google").Status,
			"an address in the domain is not enough")
	}
	idp.Say(ann+`,"hd":"example.test"}`, ann+`,"name":"Ann Example"}`)
	user := loggedInUser(t, s, logInThrough(t, s, idp, "google"))
	assert.Equal(t, "ann@example.test", user.Metadata.Name)
	assert.Equal(t, "Ann Example", user.FullName)
	assert.Equal(t, []string{"google:1076915035"}, user.Identities)
	assert.Equal(t, "select_account", promptAfterLogout(t, s, idp, "google", "/o/oauth2/auth"))
	assertNoSecretLogged(t, s)
}
