package oauthtest

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

// GitHub starts a server that answers for github.com, for acme.ghe.com, and as an Enterprise Server at its own
// address. Its one user is in no organization.
func GitHub(tb testing.TB) *Server {
	tb.Helper()
	s := start(tb, "github.com", "api.github.com", "acme.ghe.com", "api.acme.ghe.com")
	user := Reply(http.StatusOK, `{"id":873654,"login":"ann","name":"Ann Example","email":null}`)
	emails := Pages(
		`{"email":"old@example.test","primary":false,"verified":false}`,
		`{"email":"ann@example.test","primary":true,"verified":true}`,
	)
	apiBySite := map[string]string{
		"github.com":   "api.github.com",
		"acme.ghe.com": "api.acme.ghe.com",
		"127.0.0.1":    "127.0.0.1/api/v3",
	}
	for site, api := range apiBySite {
		s.mux.HandleFunc("GET "+site+"/login/oauth/authorize", s.authorize)
		s.mux.HandleFunc("POST "+site+"/login/oauth/access_token", s.gitHubToken)
		s.mux.Handle("GET "+api+"/user", requireAccessToken(user))
		s.mux.Handle("GET "+api+"/user/emails", emails)
		s.mux.Handle("GET "+api+"/user/orgs", Pages())
		s.mux.Handle("GET "+api+"/user/teams", Pages())
	}
	return s
}

// gitHubErrorCodes maps RFC 6749's error codes to the ones that GitHub uses in their place.
var gitHubErrorCodes = map[string]string{
	"invalid_client": "incorrect_client_credentials",
	"invalid_grant":  "bad_verification_code",
}

// gitHubToken is GitHub's token endpoint, which sends even its errors with the status 200.
func (s *Server) gitHubToken(w http.ResponseWriter, r *http.Request) {
	if _, errorCode := s.checkTokenRequest(r); errorCode != "" {
		writeJSON(w, http.StatusOK, errorEchoingRequest(r, gitHubErrorCodes[errorCode]))
		return
	}
	writeJSON(w, http.StatusOK, `{"access_token":"`+AccessToken+`","token_type":"bearer","scope":"read:org,user:email"}`)
}

// Organizations returns a handler for GitHub's /user/orgs that lists these organizations.
func Organizations(logins ...string) http.HandlerFunc {
	var items []string
	for _, login := range logins {
		items = append(items, fmt.Sprintf(`{"id":1,"login":%q}`, login))
	}
	return Pages(items...)
}

// Teams returns a handler for GitHub's /user/teams that lists these teams, each given as ORGANIZATION/SLUG.
func Teams(teams ...string) http.HandlerFunc {
	var items []string
	for _, team := range teams {
		organization, slug, _ := strings.Cut(team, "/")
		item := fmt.Sprintf(`{"name":"A display name","slug":%q,"organization":{"login":%q}}`, slug, organization)
		items = append(items, item)
	}
	return Pages(items...)
}
