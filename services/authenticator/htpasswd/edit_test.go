package htpasswd

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	format "github.com/sekisho/sekisho/services/authenticator/internal/providers/htpasswd"
)

const (
	password = "secret12"
	original = "# staff\nann:old:Ann Example\nbob:old"
)

func TestSetChangesOnlyTheUsersHash(t *testing.T) {
	bcryptHash := regexp.MustCompile(`\$2a\$10\$.{53}`)
	wantByUser := map[string]string{
		"ann": "# staff\nann:HASH:Ann Example\nbob:old\n",
		"cy":  original + "\ncy:HASH\n",
	}
	for user, want := range wantByUser {
		text, err := Set(original, user, []byte(password))
		require.NoError(t, err)
		assert.Equal(t, want, bcryptHash.ReplaceAllString(text, "HASH"))
		assert.True(t, format.Parse(text).Verify(user, []byte(password)))
	}
}

func TestSetRefusesWhatCouldNotLogIn(t *testing.T) {
	for _, user := range []string{"", "a:b", "#ann", " ann", "ann\nbob", "\uFEFFann"} {
		_, err := Set(original, user, []byte(password))
		require.ErrorContains(t, err, "the user name", "%q", user)
	}
	for _, badPassword := range []string{"", strings.Repeat("a", 73), "\xff\xfep\x00w\x00"} {
		_, err := Set(original, "ann", []byte(badPassword))
		require.ErrorContains(t, err, "the password")
	}
}

func TestRemoveDropsEveryLineOfTheUser(t *testing.T) {
	text, found := Remove(original+"\nann:again", "ann")
	assert.True(t, found)
	assert.Equal(t, "# staff\nbob:old\n", text)
}

// Removing one user must leave the hash of every other user as it was.
func FuzzRemove(f *testing.F) {
	hashes := strings.NewReplacer(
		"HASH", "{SHA}6UJOfiqIYKDTGYp5TpQiLXoQg9I=",
		"OTHER", "$apr1$vGf558LD$wsmkYfFrnELhy3uCpnOgQ/",
	)
	for _, seed := range []string{
		"",
		"ann:HASH\r\nbob:HASH",
		"\uFEFFann:HASH\n\uFEFFbob:HASH\n",
		"#bob:HASH\n\nann:HASH:Ann Example\n",
		"  ann:HASH \t\n # bob:HASH\n",
		"山田:HASH\nAnn:HASH",
		"ann:HASHbob:HASH\n山田:HASH",
		"ann:HASH\n" + password + "\nbob:HASH",
		":HASH\n",
		"ann\xe9:HASH\nbob:HASH",
		"ann:OTHER\nann:HASH",
		"ann:HASH\nann:OTHER",
		"ann:HASH\nann:!",
		"ann:HASH\nbob:OTHER\ncy:HASH",
	} {
		f.Add(hashes.Replace(seed))
	}
	f.Fuzz(func(t *testing.T, text string) {
		edited, _ := Remove(text, "ann")
		before := format.Parse(text)
		after := format.Parse(edited)
		for line := range strings.Lines(text + "\n" + edited) {
			entry, _ := format.ParseLine(line)
			if entry.User != "ann" {
				require.Equal(t, before.Hash(entry.User), after.Hash(entry.User))
			}
		}
	})
}
