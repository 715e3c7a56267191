package clients

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"

	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

// findDigest returns the digest that was made from this secret, or nil.
//
//sekisho:constanttime
func findDigest(digests []*recordpb.SecretDigest, secret []byte) *recordpb.SecretDigest {
	for _, digest := range digests {
		if hmac.Equal(digest.GetDigest(), hashSecret(digest.GetSalt(), secret)) {
			return digest
		}
	}
	return nil
}

// digestSecrets returns a digest for each secret.
func digestSecrets(secrets [][]byte) []*recordpb.SecretDigest {
	var digests []*recordpb.SecretDigest
	for _, secret := range secrets {
		digests = append(digests, newDigest(secret))
	}
	return digests
}

func newDigest(secret []byte) *recordpb.SecretDigest {
	salt := make([]byte, 16)
	rand.Read(salt)
	return &recordpb.SecretDigest{Salt: salt, Digest: hashSecret(salt, secret)}
}

// hashSecret is fast on purpose, since it runs on every introspection. A secret must be strong by its length.
func hashSecret(salt, secret []byte) []byte {
	mac := hmac.New(sha256.New, salt)
	mac.Write(secret)
	return mac.Sum(nil)
}
