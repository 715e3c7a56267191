// Package opaque defines the format of opaque tokens and codes, and of the digests that they are stored under.
// Both formats are OpenShift's, because "oc logout" computes a token's name from the token itself.
package opaque

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"strings"
)

// Prefix starts every access token and code. A token's name is Prefix followed by its digest.
const Prefix = "sha256~"

const randomBytes = 32

// Random returns 256 random bits as text. It never starts with "-", which a command would take for a flag.
func Random() string {
	var raw [randomBytes]byte
	for {
		rand.Read(raw[:])
		text := base64.RawURLEncoding.EncodeToString(raw[:])
		if !strings.HasPrefix(text, "-") {
			return text
		}
	}
}

// New returns a token or code, and its digest.
func New() (secret, digest string) {
	text := Random()
	return Prefix + text, Hash(text)
}

// Digest returns the digest that a token or code is stored under, or false if secret does not have their format.
func Digest(secret string) (string, bool) {
	text, ok := strings.CutPrefix(secret, Prefix)
	if !ok || len(text) != base64.RawURLEncoding.EncodedLen(randomBytes) {
		return "", false
	}
	return Hash(text), true
}

// RefreshPrefix starts every refresh token, which has the form "refresh~<family secret>.<own secret>". A family is
// the series of refresh tokens that replace one another.
const RefreshPrefix = "refresh~"

// FamilyDigest returns the digest that a refresh token's family is stored under, or false if secret does not have
// the format of a refresh token.
func FamilyDigest(secret string) (string, bool) {
	rest, ok := strings.CutPrefix(secret, RefreshPrefix)
	if !ok {
		return "", false
	}
	familySecret, _, ok := strings.Cut(rest, ".")
	if !ok {
		return "", false
	}
	return Hash(familySecret), true
}

// Hash returns the SHA-256 of text in unpadded base64url. That is also PKCE's S256 transformation.
func Hash(text string) string {
	sum := sha256.Sum256([]byte(text))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}
