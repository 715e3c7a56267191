package adminapi

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func withGuests(mappingMethod string) string {
	return `
oauthConfig:
  identityProviders:
  - name: htpasswd
    challenge: true
    provider: {kind: HTPasswdPasswordIdentityProvider, file: ../authenticator/users.htpasswd}
  - {name: guests, challenge: true, mappingMethod: ` + mappingMethod + `, provider: {kind: AllowAllPasswordIdentityProvider}}`
}

func TestANameWithNoUserInAnAdminGroupDrawsAWarning(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]h.StartFunc{"one process": h.Start, "five": h.StartApart} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := start(t, h.Setup{Config: withGuests("claim")})
			token := s.Token(t, "admin")
			groups := func(line string) (stderr string) {
				result := h.CLI(t, "groups", "--data-dir", string(s.Dir)).With(strings.Fields(line)...).Run(t)
				require.Zero(t, result.Code, result.Stderr)
				return result.Stderr
			}

			assert.Regexp(t, `^warning: .*"operators".* no user yet: "ann"\. .*"htpasswd", "guests"`, groups("create operators admin ann"))
			s.Processes[pki.IdentityMapper].AwaitLog(t, "a name with no user was put into an admin group")
			assert.Contains(t, groups("add-users operators bob"), `no user yet: "bob". `)
			assert.Empty(t, groups("remove-users operators bob"), "ann is not new")
			assert.Empty(t, groups("create team ann"), "it is no admin group")

			rest := s.Do(t, h.Request{Method: http.MethodPut, Path: "/v1/groups/operators", Token: token, Body: `{"users": ["carol"]}`})
			require.Equal(t, http.StatusOK, rest.Status, rest.Body)
			assert.Regexp(t, `^299 - ".*no user yet: \\"carol\\"`, rest.Header.Get("Warning"))

			patch := h.Request{Method: http.MethodPatch, Path: "/apis/user.openshift.io/v1/groups/operators", Token: token, Body: `{"users": ["zoë"]}`}
			patched := s.Do(t, patch.WithHeader("Content-Type", "application/merge-patch+json"))
			require.Equal(t, http.StatusOK, patched.Status, patched.Body)
			assert.Contains(t, patched.Header.Get("Warning"), `no user yet: \"zo\\u00eb\"`)

			s.Reconfigure(t, withGuests("lookup"))
			assert.Empty(t, groups("add-users operators dave"), "only one provider could claim it")
		})
	}
}
