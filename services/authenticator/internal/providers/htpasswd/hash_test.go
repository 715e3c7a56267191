package htpasswd

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const password = "secret12"

// These are hashes of password, made by Apache's htpasswd.
const (
	apr1Hash   = "$apr1$5l9xKVKy$IA3/480BrfXy4ePosqO3U."
	bcryptHash = "$2y$05$owGaDx4FVQ2rLSTb2XZFP.MihZLdXhpZdVdk1nzJXWTHEn8QQmrDS"
	sha1Hash   = "{SHA}6UJOfiqIYKDTGYp5TpQiLXoQg9I="
	sha256Hash = "$5$BSWbiSQ4ppNixjF9$.uUBEzK.MpN1yt21eBSEFJCTNQxNaP3WJ5U4zMiVYnD"
	sha512Hash = "$6$DE9hoSzVy4HgkPx8$xXkJt1vq5nAicvCQ4XPXgM0g.OMxn8C9XpcdP6ZFGECjd/RjXMJPvbEJRK66.nrLNEYsZHR3oxen.on61O4wT0"
	cryptHash  = "2JRdN2VZckG9k"
)

const (
	otherPassword = "pä:ss"
	otherHash     = "$apr1$vGf558LD$wsmkYfFrnELhy3uCpnOgQ/"
)

// bcryptWithPrefix returns bcryptHash with another version and cost, such as "$2a$05".
func bcryptWithPrefix(prefix string) string {
	return prefix + strings.TrimPrefix(bcryptHash, "$2y$05")
}

func TestValidHashes(t *testing.T) {
	tests := map[string]struct {
		hash     string
		password string
	}{
		"apr1":               {hash: apr1Hash, password: password},
		"apr1, not ASCII":    {hash: otherHash, password: otherPassword},
		"bcrypt, version 2y": {hash: bcryptHash, password: password},
		"bcrypt, version 2a": {hash: bcryptWithPrefix("$2a$05"), password: password},
		"bcrypt, version 2b": {hash: bcryptWithPrefix("$2b$05"), password: password},
		"SHA-1":              {hash: sha1Hash, password: password},
		"SHA-256":            {hash: sha256Hash, password: password},
		"SHA-512":            {hash: sha512Hash, password: password},
		"SHA-256 with rounds": {
			hash:     "$5$rounds=1000$mWru7MnYWuU3wZ2U$h1ZcK8L9FTtIFjfMKmz30D3N77xTKC/IQ1jPFbvHNU3",
			password: password,
		},
		"SHA-512 with rounds and a short salt, made by OpenSSL": {
			hash:     "$6$rounds=1000$ab$z2VvWeZZ.eLq/vqFRoaVwkv.pJ/6L3bF1Ha8on8DHxLN7nb8nlhV6rMFuj0mDGx6lXIRikyGT4j0ewkb9/La/1",
			password: password,
		},
		"bcrypt, of which Apache reads only the first 72 bytes": {
			hash:     "$2y$04$ODllqzQMt1NkWTIj9osDi.f8JF3Q8K5pa1kqyCL5PnuTko7ful.1C",
			password: strings.Repeat("a", 72) + "anything",
		},
	}
	for name, test := range tests {
		t.Run(name, func(t *testing.T) {
			table := Parse("u:" + test.hash)
			assert.Empty(t, table.problems)
			assert.True(t, table.Verify("u", []byte(test.password)))
			for _, wrong := range []string{"", test.password[:3], "X" + test.password, test.hash} {
				assert.False(t, table.Verify("u", []byte(wrong)), wrong)
			}
			assert.False(t, table.Verify("stranger", []byte(test.password)), "matching a decoy must not log anyone in")
		})
	}
}

func TestInvalidHashesAreReported(t *testing.T) {
	sha256Digest := cryptDigest.FindString(sha256Hash)
	tests := map[string]string{
		"crypt":                 cryptHash,
		"plain text":            password,
		"empty":                 "",
		"truncated":             bcryptHash[:len(bcryptHash)-1],
		"too high a cost":       bcryptWithPrefix("$2y$31"),
		"an unknown version":    bcryptWithPrefix("$2x$05"),
		"locked":                "!" + sha1Hash,
		"rounds without a salt": "$5$rounds=5000" + sha256Digest,
		"too few rounds":        "$5$rounds=999$salt" + sha256Digest,
		"too many rounds":       "$5$rounds=999999999$salt" + sha256Digest,
	}
	for name, hash := range tests {
		t.Run(name, func(t *testing.T) {
			table := Parse("u:" + hash)
			require.Len(t, table.problems, 1)
			assert.Contains(t, table.problems[0], "line 1 has no bcrypt")
			assert.False(t, table.Verify("u", []byte(password)))
			assert.False(t, table.Verify("u", []byte(hash)))
		})
	}
}

func TestEveryFailureCostsTheSameWork(t *testing.T) {
	var computed []string
	for _, s := range schemes {
		matches := s.matches
		t.Cleanup(func() { s.matches = matches })
		s.matches = func(hash string, guess []byte) bool {
			cost, _ := costOf(hash)
			computed = append(computed, s.name+cost.factor)
			return matches(hash, guess)
		}
	}
	table := Parse(strings.Join([]string{
		"a:" + bcryptHash,
		"b:" + bcryptHash,
		"c:" + bcryptWithPrefix("$2y$04"),
		"d:" + apr1Hash,
		"e:" + sha1Hash,
		"f:" + cryptHash,
	}, "\n"))
	for _, user := range []string{"a", "b", "c", "d", "e", "f", "unknown"} {
		computed = nil
		assert.False(t, table.Verify(user, []byte("wrong")))
		assert.ElementsMatch(t, []string{"bcrypt05", "bcrypt04", "apr1", "SHA-1"}, computed, user)
	}
}

func TestManyCostsAreReported(t *testing.T) {
	var text strings.Builder
	for cost := 4; cost <= 12; cost++ {
		hash := bcryptWithPrefix(fmt.Sprintf("$2y$%02d", cost))
		fmt.Fprintf(&text, "u%d:%s\n", cost, hash)
	}
	problems := Parse(text.String()).problems
	assert.Contains(t, strings.Join(problems, "\n"), "9 different costs")
}
