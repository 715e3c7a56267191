package openid

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/services/authenticator/provider/oauthclient/oauthtest"
)

// open returns a provider that has these keys, trusts idp, and takes passwords too.
func open(t *testing.T, idp *oauthtest.Server, keys string) provider.Provider {
	t.Helper()
	settings := &Settings{}
	env := oauthtest.Load(t, settings, "challenge: true", oauthtest.Keys+", ca: "+idp.CAFile+", "+keys)
	p, err := settings.Open(env)
	require.NoError(t, err)
	t.Cleanup(p.Close)
	return p
}

// byIssuer returns the keys of a config that finds idp by discovery.
func byIssuer(idp *oauthtest.Server) string { return "issuer: '" + idp.URL + "', " }

// byURLs returns the keys of a config that lists idp's endpoints, and has no issuer.
func byURLs(idp *oauthtest.Server) string {
	return fmt.Sprintf("urls: {authorize: '%s/authorize', token: '%s/token'}, claims: {id: [sub]}, ", idp.URL, idp.URL)
}

// minimalDiscovery serves a discovery document that has no userinfo endpoint and lists no authentication methods.
func minimalDiscovery(idp *oauthtest.Server, issuer, tokenURL string) http.HandlerFunc {
	document := fmt.Sprintf(`{"issuer":%q,"authorization_endpoint":%q,"jwks_uri":%q,"token_endpoint":%q}`,
		issuer, idp.URL+"/authorize", idp.URL+"/keys", tokenURL)
	return oauthtest.Reply(http.StatusOK, document)
}
