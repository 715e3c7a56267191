package storage

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

func restoreCommand(t *testing.T, s *h.Server, file string, flags ...string) h.Command {
	t.Helper()
	return h.CLI(t, "restore", file, "--config", s.ConfigFile()).With(flags...)
}

func assertFails(t *testing.T, command h.Command, cause string) {
	t.Helper()
	result := command.Run(t)
	assert.NotZero(t, result.Code, cause)
	assert.Contains(t, result.Stderr, cause)
}

func takeBackup(t *testing.T, s *h.Server, flags ...string) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), "backup.jsonl")
	h.CLI(t, "backup", file, "--data-dir", string(s.Dir), "--server", s.URL).With(flags...).Output(t)
	return file
}

func TestBackupAndRestore(t *testing.T) {
	t.Parallel()
	for name, external := range map[string]bool{"embedded": false, "external": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := prepareEmpty(t, external, "")
			serve(t, s)
			world := populate(t, s)
			// More than a page of the backup, or a transaction of the restore, holds.
			for batch := range 3 {
				records := make([]string, 400)
				for i := range records {
					records[i] = fmt.Sprintf(`{"user":{"metadata":{"name":"many-%d-%d"},"fullName":%q}}`, batch, i, strings.Repeat("x", 1000))
				}
				callAsAdmin(t, s, "/v1/directory:import", `{"records":[`+strings.Join(records, ",")+`]}`)
			}
			for range 300 {
				require.Equal(t, http.StatusOK, requestTokenAsWiki(t, s, "client_credentials").Status)
			}
			file := takeBackup(t, s)
			saved := h.ReadFile(t, file)
			assert.Equal(t, 1200, strings.Count(saved, `"users/many-`))
			assert.NotContains(t, h.ReadFile(t, takeBackup(t, s, "--without-tokens")), `"tokens/`)
			callAsAdmin(t, s, "/v1/users/ann:revokeTokens", "{}")
			callAsAdmin(t, s, "/v1/users", `{"metadata":{"name":"later"}}`)
			if !external {
				assertFails(t, restoreCommand(t, s, file, "--replace"), string(s.Dir))
			}

			s.Gateway().Stop()
			assertFails(t, restoreCommand(t, s, file), "there are records already")
			restoreCommand(t, s, file, "--replace").Output(t)
			serve(t, s)
			world.checkRecords(t, s)
			world.checkTokens(t, s, false)
			assert.NotContains(t, h.ReadFile(t, takeBackup(t, s)), `"users/later"`)

			s.Gateway().Stop()
			restoreCommand(t, s, file, "--replace", "--keep-tokens").Output(t)
			serve(t, s)
			assert.ElementsMatch(t, recordLines(saved), recordLines(h.ReadFile(t, takeBackup(t, s))))
			world.checkRecords(t, s)
			world.checkTokens(t, s, true)
			assert.Contains(t, requestTokenAsWiki(t, s, "authorization_code", "code", world.Code).Body, "invalid_grant", "no code comes back")
		})
	}
}

// recordLines leaves out the header and checksum, which change with the time.
func recordLines(text string) []string {
	lines := strings.Split(strings.TrimSpace(text), "\n")
	return lines[1 : len(lines)-1]
}

func TestRestoreRefusals(t *testing.T) {
	t.Parallel()
	const file = "testdata/format1/backup.jsonl"
	s, good := prepareEmpty(t, true, h.ReadFile(t, "testdata/format1/master.key")), h.ReadFile(t, file)
	restoreCommand(t, s, file).Output(t)
	before := s.Etcd.Dump(t)
	for cause, text := range map[string]string{
		"is cut short":            good[:strings.LastIndex(good, `{"sha256"`)],
		"is damaged":              good[:len(good)-10],
		"checksum does not match": strings.Replace(good, "users/ann", "users/bob", 1),
		"more after its checksum": good + good,
		"have the format 99":      strings.Replace(good, `"format":1`, `"format":99`, 1),
		"there is no service":     strings.Replace(good, "identity-mapper", "other", 1),
		"it is not a file that":   "",
	} {
		s.WriteFile(t, "bad.jsonl", text)
		assertFails(t, restoreCommand(t, s, s.Dir.Path("config", "bad.jsonl"), "--replace"), cause)
	}
	piped := restoreCommand(t, s, "/dev/stdin", "--replace")
	piped.Stdin = good
	assertFails(t, piped, "not a pipe")
	assertFails(t, restoreCommand(t, s, file), "there are records already")
	require.Equal(t, before, s.Etcd.Dump(t))

	// This is what a restore leaves if it is killed.
	for key := range before {
		if strings.HasSuffix(key, "/format") {
			_, err := s.Etcd.Client(t).Put(t.Context(), key, "restoring")
			require.NoError(t, err)
		}
	}
	assertFails(t, s.Serve(t, "--listen", s.Address()), "has not finished")
	restoreCommand(t, s, file).Output(t)
	serve(t, s)
}
