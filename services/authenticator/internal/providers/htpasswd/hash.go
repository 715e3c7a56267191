package htpasswd

import (
	"crypto/sha1" //nolint:gosec // "{SHA}" is one of htpasswd's formats.
	"crypto/subtle"
	"encoding/base64"
	"regexp"
	"strings"

	"github.com/GehirnInc/crypt"
	"github.com/GehirnInc/crypt/apr1_crypt"
	"github.com/GehirnInc/crypt/sha256_crypt"
	"github.com/GehirnInc/crypt/sha512_crypt"
	"golang.org/x/crypto/bcrypt"
)

// MaxBcryptBytes is as much of a password as bcrypt reads.
const MaxBcryptBytes = 72

// scheme is one way to hash a password.
type scheme struct {
	name string
	// pattern matches a whole hash. Its group named "factor" is the work factor, and is empty if there is none.
	pattern *regexp.Regexp
	// matches reports whether hash is a hash of password. It must compare in constant time.
	matches func(hash string, password []byte) bool
}

var schemes = []*scheme{
	{
		name: "bcrypt",
		// The highest cost that Apache's htpasswd makes is 17. A higher one could occupy a core for minutes.
		pattern: regexp.MustCompile(`^\$2[aby]\$(?P<factor>0[4-9]|1[0-7])\$[./A-Za-z0-9]{53}$`),
		matches: matchesBcrypt,
	},
	{
		name:    "apr1",
		pattern: regexp.MustCompile(`^\$apr1\$(?P<factor>)[^$]{0,8}\$[./A-Za-z0-9]{22}$`),
		matches: matchesCrypt(apr1_crypt.New),
	},
	{
		name:    "SHA-1",
		pattern: regexp.MustCompile(`^\{SHA\}(?P<factor>)[+/A-Za-z0-9]{27}=$`),
		matches: matchesSHA1,
	},
	{
		name:    "SHA-256",
		pattern: regexp.MustCompile(`^\$5\$(?:rounds=(?P<factor>[1-9]\d{3,6})\$)?[^$]{0,16}\$[./A-Za-z0-9]{43}$`),
		matches: matchesCrypt(sha256_crypt.New),
	},
	{
		name:    "SHA-512",
		pattern: regexp.MustCompile(`^\$6\$(?:rounds=(?P<factor>[1-9]\d{3,6})\$)?[^$]{0,16}\$[./A-Za-z0-9]{86}$`),
		matches: matchesCrypt(sha512_crypt.New),
	},
}

// hashCost is a scheme and its work factor. Hashes with the same cost take the same time to check.
type hashCost struct {
	scheme *scheme
	factor string
}

// costOf returns the cost of a hash, or false if it is not a valid hash in any scheme.
func costOf(hash string) (hashCost, bool) {
	for _, s := range schemes {
		match := s.pattern.FindStringSubmatch(hash)
		if match == nil {
			continue
		}
		factor := match[s.pattern.SubexpIndex("factor")]
		// When no salt follows "rounds=N", the pattern takes it for the salt. Checking such a hash fails at once,
		// so as a decoy it would use up no time.
		if factor == "" && strings.Contains(hash, "$rounds=") {
			return hashCost{}, false
		}
		// The copy keeps the cost from holding the whole file's text in memory.
		return hashCost{scheme: s, factor: strings.Clone(factor)}, true
	}
	return hashCost{}, false
}

//sekisho:constanttime
func matchesBcrypt(hash string, password []byte) bool {
	// Apache cuts a long password short, so checking a hash that it made needs the same.
	password = password[:min(len(password), MaxBcryptBytes)]
	return bcrypt.CompareHashAndPassword([]byte(hash), password) == nil
}

//sekisho:constanttime
func matchesSHA1(hash string, password []byte) bool {
	sum := sha1.Sum(password) //nolint:gosec // "{SHA}" is one of htpasswd's formats.
	computed := base64.StdEncoding.AppendEncode([]byte("{SHA}"), sum[:])
	return subtle.ConstantTimeCompare([]byte(hash), computed) == 1
}

// cryptDigest matches the last field of a crypt hash. What comes before it is the scheme, the rounds and the salt.
var cryptDigest = regexp.MustCompile(`\$[^$]*$`)

//sekisho:constanttime
func matchesCrypt(newCrypter func() crypt.Crypter) func(hash string, password []byte) bool {
	return func(hash string, password []byte) bool {
		// The library's Verify is not used. When a hash has rounds and a short salt, it takes the start of the digest
		// for part of the salt.
		salt := cryptDigest.ReplaceAllLiteralString(hash, "")
		computed, err := newCrypter().Generate(password, []byte(salt))
		if err != nil {
			return false
		}
		return subtle.ConstantTimeCompare([]byte(computed), []byte(hash)) == 1
	}
}
