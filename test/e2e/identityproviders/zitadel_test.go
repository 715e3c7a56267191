package identityproviders

import (
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/zitadel/oidc/v3/example/server/exampleop"
	"github.com/zitadel/oidc/v3/example/server/storage"

	o "github.com/sekisho/sekisho/services/authenticator/provider/oauthclient/oauthtest"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// The provider here is ZITADEL's, so it does not share our reading of the standard.
func TestOpenIDAgainstZitadel(t *testing.T) {
	t.Parallel()
	address := h.Address(t)
	idp := httptest.NewUnstartedServer(nil)
	issuer := "https://" + idp.Listener.Addr().String() + "/"
	callback := "https://" + address + "/oauth2callback/"
	client := storage.WebClient(o.ClientID, o.ClientSecret, callback+"discovered", callback+"listed")
	store := storage.NewStorageWithClients(storage.NewUserStore(issuer), map[string]*storage.Client{o.ClientID: client})
	idp.Config.Handler = exampleop.SetupServer(issuer, store, nil, false)
	idp.StartTLS()
	t.Cleanup(idp.Close)

	const keys = "ca: idp.crt, recheck: true, extraScopes: [profile, email], " +
		"claims: {id: [sub], preferredUsername: [preferred_username], name: [name]}, "
	urls := fmt.Sprintf("urls: {authorize: '%sauth', token: '%[1]soauth/token', userInfo: '%[1]suserinfo'}", issuer)
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: idp.Certificate().Raw})
	s := h.Start(t, h.Setup{
		Address: address,
		Files:   map[string]string{"idp.crt": string(certificate)},
		Config: providersConfig(
			providerEntry("discovered", "OpenID", "mappingMethod: add", keys+fmt.Sprintf("issuer: %q", issuer)),
			providerEntry("listed", "OpenID", "mappingMethod: add", keys+urls),
		),
	})
	atProvider := h.Visitor{Server: &h.Server{URL: idp.URL}, Client: idp.Client()}
	atProvider.Client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	for _, name := range []string{"discovered", "listed"} {
		v := s.NewVisitor(t)
		// With prompt=login, the login succeeds only if the provider's auth_time is read and is new.
		form := atProvider.Follow(t, v.Follow(t, v.Get(t, loginPath+name+"&prompt=login")))
		submitted := atProvider.Submit(t, form, "username", "test-user2", "password", "verysecure")
		back := atProvider.Follow(t, submitted).Location(t).String()
		person := holder{server: s, provider: name, token: v.Follow(t, v.Get(t, back)).Fragment(t).Get("access_token")}
		// The provider replaces the refresh token at each use, so the second round needs what the first one got.
		person.isPresent(t)
		user := person.isPresent(t)
		assert.Equal(t, "test-user2", user.Metadata.Name)
		assert.Equal(t, "Test User2", user.FullName)
		assert.Contains(t, user.Identities, name+":id2")
		assert.Equal(t, http.StatusBadRequest, v.Get(t, back).Status, "the code is spent")
	}
	assertNoSecretLogged(t, s)
}
