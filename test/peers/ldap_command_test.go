//go:build peers

package peers

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestOpenLDAPProviderTest(t *testing.T) {
	t.Parallel()
	peer := startDirectory(t, "slapd.sh", t.TempDir())
	addEntry(t, peer.connect(t, "cn=admin,"+ldapBase, "admin-pw"), "cn=devs,"+ldapGroups,
		"objectClass", "groupOfNames", "cn", "devs", "member", "uid=taro,"+ldapUsers)
	good := peer.keys(ldapUsers, ldapByDN, ldapReader, ldapSearch)
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "config.yaml"), []byte(ldapConfig(map[string]string{
		"good":    good,
		"badca":   strings.Replace(good, "/ca.crt", "/clientca.crt", 1),
		"badbind": strings.Replace(good, "reader-pw", "stale-pw", 1),
	})), 0o600))

	for name, c := range map[string]struct {
		idp, password string
		code          int
		patterns      []string
	}{
		"good login": {
			idp:      "good",
			password: "taro-pw",
			code:     0,
			patterns: []string{
				`(?s)ok +connect.*ok +TLS.*ok +bind.*ok +search`, `Identity: +good:uid=taro,` + ldapUsers,
				`User name: +taro`, `Full name: +山田 太郎`, `Email: +taro@example.test`, `Groups: +good:devs`,
			},
		},
		"wrong CA": {
			idp:      "badca",
			password: "taro-pw",
			code:     1,
			patterns: []string{`ok +connect.*\nFAILED .*unknown authority`},
		},
		"wrong bind password": {
			idp:      "badbind",
			password: "taro-pw",
			code:     1,
			patterns: []string{`ok +TLS.*\nFAILED .*bind as the search account`},
		},
		"wrong password": {
			idp:      "good",
			password: "guessed-pw",
			code:     1,
			patterns: []string{`(?s)ok +search.*FAILED`},
		},
	} {
		t.Run(name, func(t *testing.T) {
			command := h.CLI(t, "provider", "test", c.idp, "--config", "config.yaml", "--user", "taro")
			command.Dir = dir
			command.Stdin = c.password + "\n"
			result := command.Run(t)
			assert.Equal(t, c.code, result.Code, result.Stderr)
			for _, pattern := range c.patterns {
				assert.Regexp(t, pattern, result.Stdout)
			}
			assert.NotContains(t, result.Stdout+result.Stderr, "-pw")
		})
	}
	left, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Len(t, left, 1, "it stores nothing")
}
