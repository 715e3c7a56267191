package flows

import (
	"net/url"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

// Curl is the real curl, trusting the server.
func Curl(s *h.Server, args ...string) h.Command {
	flags := []string{"--silent", "--show-error", "--noproxy", "*", "--cacert", s.Dir.Serving().CA}
	return h.Command{Path: "curl", Args: flags}.With(args...)
}

// ShownToken cuts the token out of the token page, as scripts do.
func ShownToken(t *testing.T, page string) string {
	t.Helper()
	match := regexp.MustCompile(`<code>(sha256~[\w-]{43})</code>`).FindStringSubmatch(page)
	require.NotNil(t, match, page)
	return match[1]
}

// WithCurl runs the flows of a shell script. They are not part of Run, which needs nothing but Go.
func WithCurl(t *testing.T, s *h.Server) {
	t.Helper()
	user := s.NewUser(t)
	login := Curl(s, "--user", user+":"+h.Password(user), "--header", "X-CSRF-Token: 1")
	// --anyauth sends the password only after a challenge.
	location, err := url.Parse(login.With("--anyauth", "--output", "/dev/null", "--write-out", "%{redirect_url}",
		s.URL+"/oauth/authorize?client_id=openshift-challenging-client&response_type=token").Output(t))
	require.NoError(t, err)
	fragment, err := url.ParseQuery(location.Fragment)
	require.NoError(t, err)

	tokenPage := login.With("--location", s.URL+"/oauth/token/request").Output(t)
	revoke := Curl(s, "--fail", "--user", "resource-server:resource-server-secret", s.URL+"/oauth/revoke")

	for _, token := range []string{fragment.Get("access_token"), ShownToken(t, tokenPage)} {
		self := Curl(s, "--header", "Authorization: Bearer "+token, s.URL+h.SelfPath)
		assert.Contains(t, self.Output(t), `"name":"`+user+`"`)
		revoke.With("--data", "token="+token).Output(t)
		assert.Contains(t, self.Output(t), `"code":401`)
	}
}
