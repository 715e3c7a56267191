package htpasswd

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/textfile"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// Hashes of password, made by Apache's htpasswd.
const (
	password   = "secret12"
	apr1Hash   = "$apr1$5l9xKVKy$IA3/480BrfXy4ePosqO3U."
	bcryptHash = "$2y$05$owGaDx4FVQ2rLSTb2XZFP.MihZLdXhpZdVdk1nzJXWTHEn8QQmrDS"
	shaHash    = "{SHA}6UJOfiqIYKDTGYp5TpQiLXoQg9I="
	sha256Hash = "$5$BSWbiSQ4ppNixjF9$.uUBEzK.MpN1yt21eBSEFJCTNQxNaP3WJ5U4zMiVYnD"
	sha512Hash = "$6$DE9hoSzVy4HgkPx8$xXkJt1vq5nAicvCQ4XPXgM0g.OMxn8C9XpcdP6ZFGECjd/RjXMJPvbEJRK66.nrLNEYsZHR3oxen.on61O4wT0"
	cryptHash  = "2JRdN2VZckG9k"
	// otherHash is of "pä:ss".
	otherHash = "$apr1$vGf558LD$wsmkYfFrnELhy3uCpnOgQ/"
)

func TestHashes(t *testing.T) {
	for hash, right := range map[string]string{
		apr1Hash: password, bcryptHash: password, shaHash: password, sha256Hash: password, sha512Hash: password,
		"$2a" + bcryptHash[3:]: password, "$2b" + bcryptHash[3:]: password, otherHash: "pä:ss",
		"$5$rounds=1000$mWru7MnYWuU3wZ2U$h1ZcK8L9FTtIFjfMKmz30D3N77xTKC/IQ1jPFbvHNU3": password,
		// Rounds with a short salt, made by OpenSSL.
		"$6$rounds=1000$ab$z2VvWeZZ.eLq/vqFRoaVwkv.pJ/6L3bF1Ha8on8DHxLN7nb8nlhV6rMFuj0mDGx6lXIRikyGT4j0ewkb9/La/1": password,
		// Apache reads only the first 72 bytes.
		"$2y$04$ODllqzQMt1NkWTIj9osDi.f8JF3Q8K5pa1kqyCL5PnuTko7ful.1C": strings.Repeat("a", 72) + "anything",
	} {
		users := Parse("u:" + hash)
		assert.Empty(t, users.problems, hash)
		assert.True(t, users.Verify("u", []byte(right)), hash)
		for _, wrong := range []string{"", right[:3], "X" + right, hash} {
			assert.False(t, users.Verify("u", []byte(wrong)), hash)
		}
		assert.False(t, users.Verify("stranger", []byte(right)), "a decoy that matches admits nobody")
	}
}

func TestUnusableHashesAreFlagged(t *testing.T) {
	digest := sha256Hash[strings.LastIndex(sha256Hash, "$"):]
	for _, hash := range []string{
		cryptHash, password, "", bcryptHash[:59], "$2y$31" + bcryptHash[6:], "$2x" + bcryptHash[3:], "!" + shaHash,
		"$5$rounds=5000" + digest, "$5$rounds=999$salt" + digest, "$5$rounds=999999999$salt" + digest,
	} {
		users := Parse("u:" + hash)
		require.Len(t, users.problems, 1, hash)
		assert.Contains(t, users.problems[0], "line 1 has no bcrypt")
		assert.False(t, users.Verify("u", []byte(password)), hash)
		assert.False(t, users.Verify("u", []byte(hash)), hash)
	}
}

// In files, H stands for a hash of password and X for another.
var files = []struct{ text, admitted, problem string }{
	{"ann:H\r\nbob:H", "ann bob", ""},
	{"\uFEFFann:H\n\uFEFFbob:H\n", "ann bob", ""},
	{"#bob:H\n\nann:H:Ann Example\n", "ann", ""},
	{"  ann:H \t\n # bob:H\n", "ann", ""},
	{"山田:H\nAnn:H", "Ann 山田", ""},
	{"", "", ""},
	{"ann:Hbob:H\n山田:H", "山田", "line 1 has no bcrypt"},
	{"ann:H\n" + password + "\nbob:H", "ann bob", `line 2 is not "user:hash"`},
	{":H\n", "", `line 1 is not "user:hash"`},
	{"ann\xe9:H\nbob:H", "bob", "line 1 has a user name that is not UTF-8"},
	{"ann:X\nann:H", "ann", "line 2 has the same user as line 1"},
	{"ann:H\nann:X", "", "line 2 has the same user as line 1"},
	{"ann:H\nann:!", "", "line 2 has no bcrypt"},
}

var hashes = strings.NewReplacer("H", shaHash, "X", otherHash)

func watch(t *testing.T, text string) (*watchedFile, *strings.Builder) {
	t.Helper()
	log := &strings.Builder{}
	file := &watchedFile{path: filepath.Join(t.TempDir(), "users"), log: slog.New(slog.NewJSONHandler(log, nil))}
	require.NoError(t, os.WriteFile(file.path, []byte(hashes.Replace(text)), 0o600))
	return file, log
}

func admitted(t *testing.T, file *watchedFile) string {
	t.Helper()
	var users []string
	for _, user := range []string{"", "#bob", "Ann", "ann", "ann:", "bob", "山田"} {
		if identity, err := file.CheckPassword(t.Context(), user, []byte(password)); err == nil {
			users = append(users, identity.ID)
		} else {
			require.ErrorIs(t, err, provider.ErrRejected)
		}
	}
	return strings.Join(users, " ")
}

func TestFiles(t *testing.T) {
	for _, test := range files {
		file, log := watch(t, test.text)
		assert.Equal(t, test.admitted, admitted(t, file), test.text)
		assert.Contains(t, strings.Join(file.parsed.problems, "\n"), test.problem, test.text)
		assert.Equal(t, test.problem == "", log.Len() == 0, test.text)
		assert.Equal(t, len(file.parsed.problems), strings.Count(log.String(), "\n"), "each problem is logged once")
		assert.NotContains(t, log.String(), password)
		assert.NotContains(t, log.String(), shaHash)
	}
}

func TestEditTakesEffectAtOnce(t *testing.T) {
	file, _ := watch(t, "ann:H")
	require.Equal(t, "ann", admitted(t, file))
	before, err := os.Stat(file.path)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(file.path, []byte("bob:"+shaHash), 0o600))
	require.NoError(t, os.Chtimes(file.path, before.ModTime(), before.ModTime()))
	assert.Equal(t, "bob", admitted(t, file), "the same inode, size and time")

	old := time.Now().Add(-time.Hour)
	for _, user := range []string{"ann", "bob"} {
		require.NoError(t, textfile.Write(file.path, []byte(user+":"+shaHash), 0o600))
		require.NoError(t, os.Chtimes(file.path, old, old))
		assert.Equal(t, user, admitted(t, file), "another file, with an old time")
	}

	require.NoError(t, os.Remove(file.path))
	_, err = file.CheckPassword(t.Context(), "bob", []byte(password))
	require.ErrorIs(t, err, os.ErrNotExist)
}

func TestEveryFailureCostsTheSameWork(t *testing.T) {
	var work []string
	for _, s := range schemes {
		matches := s.matches
		t.Cleanup(func() { s.matches = matches })
		s.matches = func(hash string, typed []byte) bool {
			cost, _ := effortOf(hash)
			work = append(work, s.name+cost.factor)
			return matches(hash, typed)
		}
	}
	users := Parse(fmt.Sprintf("a:%s\nb:%[1]s\nc:$2y$04%s\nd:%s\ne:%s\nf:%s", bcryptHash, bcryptHash[6:], apr1Hash, shaHash, cryptHash))
	for _, user := range []string{"a", "b", "c", "d", "e", "f", "unknown"} {
		work = nil
		assert.False(t, users.Verify(user, []byte("wrong")))
		assert.ElementsMatch(t, []string{"bcrypt05", "bcrypt04", "apr1", "SHA-1"}, work, user)
	}
}

func TestManyCostsAreFlagged(t *testing.T) {
	var text strings.Builder
	for cost := 4; cost < 13; cost++ {
		fmt.Fprintf(&text, "u%d:$2y$%02[1]d%s\n", cost, bcryptHash[6:])
	}
	assert.Contains(t, strings.Join(Parse(text.String()).problems, ""), "9 different costs")
}

func FuzzParse(f *testing.F) {
	for _, test := range files {
		f.Add(hashes.Replace(test.text))
	}
	f.Add("ann:" + bcryptHash + "\nbob:" + sha256Hash + "\ncy:" + sha512Hash)
	f.Fuzz(func(t *testing.T, text string) {
		before := Parse(text)
		for cost, decoy := range before.decoys {
			if cost.factor == "" { // The others may be slow.
				require.False(t, cost.scheme.matches(decoy, []byte("wrong")))
			}
		}
	})
}
