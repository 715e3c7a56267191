//go:build peers

package peers

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

// TestApacheAgreesOnHtpasswdFiles has Apache and Sekisho read the same file.
func TestApacheAgreesOnHtpasswdFiles(t *testing.T) {
	t.Parallel()
	a := prepareApache(t).start(t)
	file := a.path("htpasswd")
	s := h.Start(t, h.Setup{Config: "oauthConfig: {identityProviders: [{name: file, challenge: true, " +
		"provider: {kind: HTPasswdPasswordIdentityProvider, file: " + file + "}}]}"})
	// acceptedBy says which of the two let a user in.
	type acceptedBy struct{ apache, sekisho bool }
	both := acceptedBy{apache: true, sekisho: true}
	neither := acceptedBy{}
	onlyApache := acceptedBy{apache: true}
	onlySekisho := acceptedBy{sekisho: true}
	logIn := func(t *testing.T, user, password string) acceptedBy {
		t.Helper()
		apache := curl(t, "--user", user+":"+password, a.url+"/remote-idp")
		require.Contains(t, []int{http.StatusOK, http.StatusUnauthorized}, apache.status)
		ours := s.Do(t, h.Challenge(user, password))
		if ours.Status != http.StatusUnauthorized {
			require.NotEmpty(t, ours.Fragment(t).Get("access_token"))
		}
		return acceptedBy{apache: apache.status == http.StatusOK, sekisho: ours.Status == http.StatusFound}
	}
	line := func(flags, user, password string) string {
		htpasswd := h.Command{Path: "htpasswd", Args: strings.Fields("-nb " + flags)}
		return strings.TrimSpace(htpasswd.With(user, password).Output(t))
	}

	for _, flags := range []string{"-m", "-B", "-B -C 4", "-s", "-2", "-5", "-2 -r 1000", "-5 -r 6000"} {
		t.Run(flags, func(t *testing.T) {
			for _, password := range []string{"secret12", " a:b ", "pä合言葉", strings.Repeat("long", 30)} {
				user := h.Unique("ü")
				h.Command{Path: "htpasswd", Args: append(strings.Fields("-cb "+flags), file, user, password)}.Output(t)
				assert.Equal(t, both, logIn(t, user, password), password)
				assert.Equal(t, neither, logIn(t, user, "x"+password), password)
				// bcrypt reads only the first 72 bytes.
				longer := neither
				if strings.HasPrefix(flags, "-B") && len(password) >= 72 {
					longer = both
				}
				assert.Equal(t, longer, logIn(t, user, password+"x"), password)
			}
		})
	}

	ann := line("-m", "ann", "pä")
	other := line("-m", "ann", "other")
	for name, c := range map[string]struct {
		text, user, password string
		want                 acceptedBy
	}{
		"CRLF and comments":    {text: "# staff\r\n\r\n" + ann + "\r\n", user: "ann", password: "pä", want: both},
		"no final newline":     {text: ann, user: "ann", password: "pä", want: both},
		"a third field":        {text: ann + ":Ann Lee\n", user: "ann", password: "pä", want: both},
		"spaces around":        {text: "  " + ann + " \n", user: "ann", password: "pä", want: both},
		"a line with no colon": {text: "noise\n" + ann, user: "ann", password: "pä", want: both},
		"commented out":        {text: "#" + ann, user: "#ann", password: "pä", want: neither},
		"another case":         {text: ann, user: "Ann", password: "pä", want: neither},
		"decomposed":           {text: ann, user: "ann", password: "pa\u0308", want: neither},
		"an empty hash":        {text: "ann:\n", user: "ann", want: neither},
		"plain text":           {text: line("-p", "ann", "secret12"), user: "ann", password: "secret12", want: neither},
		// Where the two differ on purpose.
		"crypt": {
			text:     line("-d", "ann", "secret12"),
			user:     "ann",
			password: "secret12",
			want:     onlyApache,
		},
		"an empty password":    {text: line("-m", "ann", ""), user: "ann", want: onlyApache},
		"the first duplicate":  {text: ann + "\n" + other, user: "ann", password: "pä", want: onlyApache},
		"the second duplicate": {text: other + "\n" + ann, user: "ann", password: "pä", want: onlySekisho},
		"a BOM":                {text: "\uFEFF" + ann, user: "ann", password: "pä", want: onlySekisho},
	} {
		t.Run(name, func(t *testing.T) {
			a.write(t, "htpasswd", c.text)
			assert.Equal(t, c.want, logIn(t, c.user, c.password))
		})
	}
}
