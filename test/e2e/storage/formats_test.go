package storage

import (
	"encoding/base64"
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/sekisho/sekisho/internal/store"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

var fixtureDir = flag.String("write-fixture", "",
	"write this version's records to a new `DIR`, as the fixture of a new format")

// TestFormats opens what was stored in each format. If it fails, the change needs a migration: never edit a fixture.
func TestFormats(t *testing.T) {
	t.Parallel()
	if *fixtureDir != "" {
		writeFixture(t, *fixtureDir)
	}
	for format := store.OldestFormat; format <= store.Format; format++ {
		name := fmt.Sprint("format", format)
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			checkFixture(t, "testdata/"+name+"/")
		})
	}
}

func checkFixture(t *testing.T, dir string) {
	t.Helper()
	var data dataset
	require.NoError(t, json.Unmarshal([]byte(h.ReadFile(t, dir+"held.json")), &data))
	masterKey := h.ReadFile(t, dir+"master.key")

	t.Run("etcd", func(t *testing.T) {
		t.Parallel()
		s := prepareEmpty(t, storeOptions{externalEtcd: true, masterKey: masterKey})
		client := s.Etcd.Client(t)
		for line := range strings.Lines(h.ReadFile(t, dir+"etcd.txt")) {
			key, encoded, _ := strings.Cut(strings.TrimSpace(line), "\t")
			value, err := base64.StdEncoding.DecodeString(encoded)
			require.NoError(t, err)
			_, err = client.Put(t.Context(), key, string(value))
			require.NoError(t, err)
		}
		serve(t, s)
		data.checkRecords(t, s)
		data.checkTokensValid(t, s)
		checkCodes(t, s, data)
	})
	t.Run("backup", func(t *testing.T) {
		t.Parallel()
		s := prepareEmpty(t, storeOptions{masterKey: masterKey})
		restoreCommand(t, s, dir+"backup.jsonl", "--keep-tokens").Output(t)
		serve(t, s)
		data.checkRecords(t, s)
		data.checkTokensValid(t, s)
	})
	t.Run("under a new master key", func(t *testing.T) {
		t.Parallel()
		s := prepareEmpty(t, storeOptions{masterKey: masterKey})
		restoreCommand(t, s, dir+"backup.jsonl", "--keep-tokens").Output(t)
		serve(t, s)
		next := base64.StdEncoding.EncodeToString([]byte(strings.Repeat("n", 32))) + "\n"
		// The new key is added last, and then moved first. The first key is the one that encrypts.
		for _, keys := range []string{masterKey + next, next + masterKey} {
			s.AwaitReload(t, func() { writeMasterKey(t, s, keys) })
		}
		s.Gateway().AwaitLog(t, "sealing keys under the new master key")
		sealed := func(text string) []string {
			return slices.DeleteFunc(recordLines(text), func(line string) bool {
				return !strings.Contains(line, `"keys/`)
			})
		}
		h.Await(t, "the keys to be stored", func() bool {
			return !slices.Equal(sealed(h.ReadFile(t, dir+"backup.jsonl")), sealed(h.ReadFile(t, takeBackup(t, s))))
		})
		s.Gateway().Stop()
		writeMasterKey(t, s, next)
		serve(t, s)
		data.checkRecords(t, s)
		data.checkTokensValid(t, s)
	})
}

// checkCodes uses the records that a backup leaves out.
func checkCodes(t *testing.T, s *h.Server, data dataset) {
	t.Helper()
	assert.True(t, s.Accepts(t, h.IssuedTokens(t, redeemAsWiki(t, s, data.Code)).Access))
	assert.Equal(t, "invalid_grant", redeemAsWiki(t, s, data.SpentCode).OAuthError(t, http.StatusBadRequest))

	browser := s.NewVisitor(t)
	page := browser.Follow(t, browser.LogIn(t, "/device?user_code="+data.UserCode, "ann"))
	browser.Submit(t, page, "user_code", data.UserCode, "approve", "true")
	const deviceGrant = "urn:ietf:params:oauth:grant-type:device_code"
	poll := h.Values("grant_type", deviceGrant, "client_id", "tv", "device_code", data.DeviceCode)
	polled := s.Do(t, h.Request{Path: "/oauth/token", Form: poll})
	assert.True(t, s.Accepts(t, h.IssuedTokens(t, polled).Access))
}

// writeFixture fills a new server, and saves its records and the credentials for them in dir.
func writeFixture(t *testing.T, dir string) {
	t.Helper()
	s := prepareEmpty(t, storeOptions{externalEtcd: true})
	serve(t, s)
	held, err := json.MarshalIndent(populate(t, s), "", "  ")
	require.NoError(t, err)
	backup := h.ReadFile(t, takeBackup(t, s))
	// A running server holds keys that only their leases would remove.
	s.Gateway().Stop()
	var dump strings.Builder
	stored := s.Etcd.Dump(t)
	for _, key := range slices.Sorted(maps.Keys(stored)) {
		value := []byte(stored[key])
		if strings.Contains(key, "/devices/") {
			// No setting lengthens the life of a device code, so this appends another expire_time to the record.
			// Of two copies of a field, protobuf keeps the later.
			const expireTime = 2
			later, err := proto.Marshal(timestamppb.New(time.Now().AddDate(63, 0, 0)))
			require.NoError(t, err)
			value = protowire.AppendBytes(protowire.AppendTag(value, expireTime, protowire.BytesType), later)
		}
		dump.WriteString(strings.TrimSpace(key+"\t"+base64.StdEncoding.EncodeToString(value)) + "\n")
	}
	require.NoError(t, os.MkdirAll(dir, 0o755))
	for name, text := range map[string]string{
		"held.json":    string(held) + "\n",
		"etcd.txt":     dump.String(),
		"master.key":   h.ReadFile(t, s.Dir.MasterKey()),
		"backup.jsonl": backup,
	} {
		require.NoFileExists(t, filepath.Join(dir, name))
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644))
	}
}
