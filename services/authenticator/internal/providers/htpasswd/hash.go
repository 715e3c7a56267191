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

// scheme is one way to hash a password.
type scheme struct {
	name string
	// shape matches a whole hash. Its group is the work factor, where there is one.
	shape   *regexp.Regexp
	matches func(hash string, password []byte) bool
}

var schemes = []*scheme{
	// A cost over 17, htpasswd's most, would hold a core for minutes.
	{"bcrypt", regexp.MustCompile(`^\$2[aby]\$(0[4-9]|1[0-7])\$[./A-Za-z0-9]{53}$`), matchesBcrypt},
	{"apr1", regexp.MustCompile(`^\$apr1\$()[^$]{0,8}\$[./A-Za-z0-9]{22}$`), matchesCrypt(apr1_crypt.New)},
	{"SHA-1", regexp.MustCompile(`^\{SHA\}()[+/A-Za-z0-9]{27}=$`), matchesSHA1},
	{"SHA-256", regexp.MustCompile(`^\$5\$(?:rounds=([1-9]\d{3,6})\$)?[^$]{0,16}\$[./A-Za-z0-9]{43}$`), matchesCrypt(sha256_crypt.New)},
	{"SHA-512", regexp.MustCompile(`^\$6\$(?:rounds=([1-9]\d{3,6})\$)?[^$]{0,16}\$[./A-Za-z0-9]{86}$`), matchesCrypt(sha512_crypt.New)},
}

// effort is what checking a hash costs. Hashes with the same effort take the same time.
type effort struct {
	scheme *scheme
	factor string
}

// effortOf recognises a hash.
func effortOf(hash string) (effort, bool) {
	for _, s := range schemes {
		if match := s.shape.FindStringSubmatch(hash); match != nil {
			// Rounds with no salt after them look like a salt. Such a hash fails at once, which would spoil a decoy.
			if match[1] == "" && strings.Contains(hash, "$rounds=") {
				break
			}
			return effort{s, strings.Clone(match[1])}, true
		}
	}
	return effort{}, false
}

// MaxBcryptBytes is as much of a password as bcrypt reads. Apache cuts off the rest, so its files need the same.
const MaxBcryptBytes = 72

func matchesBcrypt(hash string, password []byte) bool {
	return bcrypt.CompareHashAndPassword([]byte(hash), password[:min(len(password), MaxBcryptBytes)]) == nil
}

func matchesSHA1(hash string, password []byte) bool {
	sum := sha1.Sum(password) //nolint:gosec // As above.
	return subtle.ConstantTimeCompare([]byte(hash), base64.StdEncoding.AppendEncode([]byte("{SHA}"), sum[:])) == 1
}

var digestPart = regexp.MustCompile(`\$[^$]*$`)

func matchesCrypt(newCrypter func() crypt.Crypter) func(string, []byte) bool {
	return func(hash string, password []byte) bool {
		// The library's Verify takes the digest for part of a short salt when rounds are given.
		computed, err := newCrypter().Generate(password, []byte(digestPart.ReplaceAllLiteralString(hash, "")))
		return err == nil && subtle.ConstantTimeCompare([]byte(computed), []byte(hash)) == 1
	}
}
