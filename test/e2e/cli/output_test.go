package cli

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func testControlCodes(t *testing.T, s *h.Server) {
	t.Helper()
	const controls = "\x1b\r\t\x7f\u0085\u009b\u202e"
	const fullName = "Ann" + controls + "\n\uffff\u2028\\u001b 😀"
	users := adminShell(t, s, "users")
	users.ok("create", "no", "--full-name", fullName)
	for _, format := range []string{"table", "json", "yaml"} {
		assert.False(t, strings.ContainsAny(users.ok("get", "no", "-o", format), controls), format)
	}
	for _, format := range []string{"json", "yaml"} {
		assert.False(t, strings.ContainsAny(users.ok("list", "-o", format), controls), format)
		assert.False(t, strings.ContainsAny(adminShell(t, s, "export").ok("-o", format), controls), format)
	}
	assert.Equal(t, 2, strings.Count(users.ok("get", "no"), "\n"))
	assert.Equal(t, fullName, decodeOutput[h.User](users, "get", "no").FullName)
	var user struct {
		FullName string `yaml:"fullName"`
	}
	text := users.ok("get", "no", "-o", "yaml")
	require.NoError(t, yaml.Unmarshal([]byte(text), &user))
	assert.Equal(t, fullName, user.FullName)
	assert.Contains(t, text, `name: "no"`, "oc would read it as false")
}

func testExitCodes(t *testing.T, s *h.Server) {
	t.Helper()
	nobody := newShell(t)
	nobody.fails(1, "admin certificate", "users", "list", "--data-dir", t.TempDir())
	nobody.fails(2, "must be one of", "users", "list", "-o", "xml")
	nobody.fails(2, "unknown command", "users", "lsit")
	nobody.fails(2, "which server", "login")
	nobody.fails(3, "sekisho login", "users", "list")
	loggedInShell(t, s, s.NewUser(t)).fails(4, "administrator", "users", "list")

	script := newShell(t, "users", "list", "--server", s.URL, "--certificate-authority", s.Dir.Serving().CA)
	assert.Contains(t, script.env("SEKISHO_TOKEN="+s.Token(t, "admin")).ok(), "htpasswd:admin")
	script.env("SEKISHO_TOKEN="+s.Token(t, "admin", "scope", "user:info")).fails(4, "scopes")
	script.env("SEKISHO_TOKEN=stale").fails(3, "$SEKISHO_TOKEN")
}

func testCompletion(t *testing.T, s *h.Server) {
	t.Helper()
	p := loggedInShell(t, s, "admin")
	p.ok("users", "create", "tab-a", "tab-b", "tab-$x")
	assert.Equal(t, "tab-b\n:4\n", p.ok("__complete", "users", "disable", "tab-a", "tab-"))
	assert.Equal(t, "tab-a\ntab-b\n:4\n",
		newShell(t).ok("__complete", "groups", "--data-dir", string(s.Dir), "add-users", "g", "tab-"))
	assert.Equal(t, s.URL+"\n:4\n", p.ok("__complete", "whoami", "--server", ""))
	assert.Equal(t, ":4\n", newShell(t).ok("__complete", "users", "get", ""))
	assert.Contains(t, p.ok("completion", "bash"), "__start_sekisho")
}

func testPaging(t *testing.T, s *h.Server) {
	t.Helper()
	const batches = 2
	const batchSize = 260
	for batch := range batches {
		var records []*mapperv1.DirectoryRecord
		for i := range batchSize {
			meta := &commonv1.ObjectMeta{
				Name:   fmt.Sprint("paged-", batch, "-", i),
				Labels: map[string]string{"paged": "yes"},
			}
			user := &mapperv1.DirectoryRecord_User{User: &mapperv1.User{Metadata: meta}}
			records = append(records, &mapperv1.DirectoryRecord{Record: user})
		}
		_, err := s.Mapper(t).ImportDirectory(t.Context(), &mapperv1.ImportDirectoryRequest{Records: records})
		require.NoError(t, err)
	}
	users := adminShell(t, s, "users")
	type list struct{ Items []struct{ Kind string } }
	var fromYAML list
	require.NoError(t, yaml.Unmarshal([]byte(users.ok("list", "-l", "paged", "-o", "yaml")), &fromYAML))
	assert.Len(t, fromYAML.Items, batches*batchSize)
	assert.Equal(t, fromYAML, decodeOutput[list](users, "list", "-l", "paged"))
}
