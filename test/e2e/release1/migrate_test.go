//go:build peers

package release1

import (
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func (s *server) migrate(t *testing.T) h.Command {
	t.Helper()
	return current.command(t, "migrate", "--config", s.ConfigFile())
}

// startBothVersions runs each version as one process, on one etcd that release 1 has set up.
func startBothVersions(t *testing.T) (old, upgraded *server) {
	t.Helper()
	old = newServer(t, release1, freeURL(t))
	old.startEtcd(t)
	old.serve(t, release1)
	upgraded = old.replicaAt(freeURL(t))
	upgraded.serve(t, current)
	return old, upgraded
}

// assertFailsClosed checks that a server neither accepts a token nor gives one. It must not call the token invalid either,
// or a client would throw away one that the other replicas accept.
func assertFailsClosed(t *testing.T, s *server, token, user string) {
	t.Helper()
	assert.GreaterOrEqual(t, s.Do(t, h.Request{Path: h.SelfPath, Token: token}).Status, http.StatusInternalServerError)
	assert.NotContains(t, s.Do(t, h.Challenge(user, h.Password(user))).Header.Get("Location"), "access_token")
}

func TestMigrateWithRelease1LeftRunning(t *testing.T) {
	t.Parallel()
	old, upgraded := startBothVersions(t)
	f := populate(t, old, release1)
	before := listResources(t, old)
	upgraded.Gateway().AwaitLog(t, "the store is in format 1")
	upgraded.Recheck(t, "htpasswd").Fails(t, 6, "sekisho migrate")

	assert.Contains(t, upgraded.migrate(t).Output(t), "Migrated the store to format 2")
	assert.Contains(t, upgraded.migrate(t).Output(t), "already")
	upgraded.Gateway().AwaitLog(t, "the store has been migrated")
	for _, token := range f.validTokens {
		assertFailsClosed(t, old, token, "ann")
	}
	assertFailsClosed(t, old, f.validTokens[challengeToken], old.AddUser(t, "newcomer"))
	upgraded.asAdmin(t, h.Request{Method: http.MethodDelete, Path: "/v1/users/newcomer?deleteIdentities=true"})
	assertSameResources(t, before, listResources(t, upgraded))
	f.checkEverything(t, upgraded)

	old.stop(t)
	release1.command(t, "serve", "--config", old.ConfigFile(), "--listen", old.Address()).Fails(t, 1, "unknown storage format")
}

func TestMigrateWithOnePartOfRelease1LeftRunning(t *testing.T) {
	t.Parallel()
	for _, left := range []pki.Role{pki.IdentityMapper, pki.TokenIssuer} {
		t.Run(string(left), func(t *testing.T) {
			t.Parallel()
			versions := map[pki.Role]version{}
			for _, part := range pki.Parts() {
				versions[part] = current
			}
			versions[left] = release1
			s := newServer(t, release1, freeURL(t))
			s.serveParts(t, versions)
			token := s.Token(t, "ann")
			require.True(t, s.Accepts(t, token))
			s.migrate(t).Output(t)
			assertFailsClosed(t, s, token, "ann")
		})
	}
}

func TestAnInterruptedMigrationCanBeRepeated(t *testing.T) {
	t.Parallel()
	old, upgraded := startBothVersions(t)
	f := populate(t, old, release1)
	old.stop(t)

	// A record that cannot be decoded stops the migration at a known point: after the clients, and amid the users.
	const damaged = "/sekisho/identity-mapper/users/zed"
	etcd := old.Etcd.Client(t)
	_, err := etcd.Put(t.Context(), damaged, "\xff")
	require.NoError(t, err)
	upgraded.migrate(t).Fails(t, 1, "users/zed")
	f.checkAccessTokens(t, upgraded)
	f.checkLogins(t, upgraded)
	upgraded.Recheck(t, "htpasswd").Fails(t, 6, "sekisho migrate")
	upgraded.stop(t)
	upgraded.serve(t, current)

	_, err = etcd.Delete(t.Context(), damaged)
	require.NoError(t, err)
	assert.Contains(t, upgraded.migrate(t).Output(t), "Migrated")
	f.checkEverything(t, upgraded)
	upgraded.AwaitRecheck(t, "htpasswd")
}

func TestASettingThatRelease1WouldIgnoreIsRefusedUntilTheMigration(t *testing.T) {
	t.Parallel()
	old, upgraded := startBothVersions(t)
	old.stop(t)
	const passwords = "file: ../authenticator/users.htpasswd"
	before := readFile(t, upgraded.ConfigFile())
	for _, setting := range []string{"maxLoginAgeSeconds: 3600", "mayAdminister: false"} {
		upgraded.WriteFile(t, "config.yaml", strings.Replace(before, passwords, passwords+", "+setting, 1))
		key, _, _ := strings.Cut(setting, ":")
		refusal := "provider." + key + ": needs storage format 2"
		upgraded.Gateway().AwaitLog(t, refusal)
		current.command(t, "serve", "--config", old.ConfigFile(), "--listen", old.Address()).Fails(t, 1, refusal)
	}
	token := upgraded.Token(t, "admin")
	listUsers := func() int { return upgraded.Do(t, h.Request{Path: "/v1/users", Token: token}).Status }
	require.Equal(t, http.StatusOK, listUsers())

	upgraded.migrate(t).Output(t)
	h.Await(t, "the config to be taken up", func() bool { return listUsers() == http.StatusForbidden })
}

// TestTokensOfRelease1ObeyTheNewRules brings release 1's records to format 2 in each way that there is.
func TestTokensOfRelease1ObeyTheNewRules(t *testing.T) {
	t.Parallel()
	for _, way := range []string{"embedded", "migrate", "restore"} {
		t.Run(way, func(t *testing.T) {
			t.Parallel()
			s := newServer(t, release1, freeURL(t))
			if way == "migrate" {
				s.startEtcd(t)
			}
			s.serve(t, release1)
			stays := s.Token(t, "admin")
			leaver := s.Token(t, "ann")
			deleted := s.Token(t, "dave")
			s.asAdmin(t, h.Request{Method: http.MethodDelete, Path: "/v1/identities/htpasswd:dave"})
			require.True(t, s.Accepts(t, deleted))
			s.asAdmin(t, h.Request{Path: "/v1/users", Body: `{"metadata": {"name": "robert"}, "identities": ["htpasswd:bob"]}`})
			s.asAdmin(t, h.Request{Path: "/v1/users/robert:disable", Body: "{}"})
			backup := s.Dir.Path("backup.jsonl")
			release1.command(t, "backup", backup, "--data-dir", string(s.Dir)).Output(t)
			s.stop(t)

			switch way {
			case "migrate":
				s.migrate(t).Output(t)
			case "restore":
				current.command(t, "restore", backup, "--config", s.ConfigFile(), "--replace", "--keep-tokens").Output(t)
			}
			s.serve(t, current)
			assert.True(t, s.Accepts(t, s.Token(t, "dave")))
			assert.False(t, s.Accepts(t, deleted), "its identity was deleted, and has been made again")
			assert.Contains(t, s.Do(t, h.Challenge("bob", h.Password("bob"))).Body, "disabled")

			require.True(t, s.Accepts(t, leaver))
			withoutAnn := strings.Replace(readFile(t, s.UsersFile()), h.PasswordLine("ann"), "", 1)
			require.NoError(t, os.WriteFile(s.UsersFile(), []byte(withoutAnn), 0o600))
			s.AwaitRecheck(t, "htpasswd")
			assert.False(t, s.Accepts(t, leaver))
			assert.True(t, s.Accepts(t, stays))
		})
	}
}

// TestABackupBeforeTheMigrationIsTheWayBack takes it with the current command, from a current replica.
func TestABackupBeforeTheMigrationIsTheWayBack(t *testing.T) {
	t.Parallel()
	old, upgraded := startBothVersions(t)
	f := populate(t, old, release1)
	backup := old.Dir.Path("backup.jsonl")
	current.command(t, "backup", backup, "--data-dir", string(old.Dir), "--server", upgraded.URL).Output(t)
	upgraded.migrate(t).Output(t)
	old.stop(t)
	upgraded.stop(t)

	release1.command(t, "restore", backup, "--config", old.ConfigFile(), "--replace", "--keep-tokens").Output(t)
	old.serve(t, release1)
	f.checkAccessTokens(t, old)
	f.checkLogins(t, old)
}

func TestABackupThatRelease1ServesAfterTheMigrationCanBeRestored(t *testing.T) {
	t.Parallel()
	old, upgraded := startBothVersions(t)
	f := populate(t, old, release1)
	upgraded.migrate(t).Output(t)
	backup := old.Dir.Path("backup.jsonl")
	current.command(t, "backup", backup, "--data-dir", string(old.Dir), "--server", old.URL).Output(t)
	old.stop(t)
	upgraded.stop(t)

	current.command(t, "restore", backup, "--config", old.ConfigFile(), "--replace", "--keep-tokens").Output(t)
	upgraded.serve(t, current)
	f.checkAccessTokens(t, upgraded)
	f.checkLogins(t, upgraded)
}
