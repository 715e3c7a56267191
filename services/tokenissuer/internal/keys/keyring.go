package keys

import (
	"crypto"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

// KeyRing is the signing keys, parsed and ready for use. It never changes.
type KeyRing struct {
	// generations has the oldest first, and is never empty.
	generations []generation
	public      jose.JSONWebKeySet
}

// generation is one key for each algorithm. It signs from its start until the next generation's.
type generation struct {
	start   time.Time
	signers map[jose.SignatureAlgorithm]jose.Signer
}

// Sign returns the payload as a JWT in compact form, signed by the key that is in use now.
func (r *KeyRing) Sign(algorithm string, now time.Time, payload []byte) (string, error) {
	current := r.generations[0]
	for _, g := range r.generations {
		if !now.Before(g.start) {
			current = g
		}
	}
	signed, err := current.signers[jose.SignatureAlgorithm(algorithm)].Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}

// Verify returns the payload of a JWT that one of the keys has signed. It checks no claim.
func (r *KeyRing) Verify(jwt string) ([]byte, error) {
	signed, err := jose.ParseSignedCompact(jwt, []jose.SignatureAlgorithm{jose.RS256, jose.ES256})
	if err != nil {
		return nil, err
	}
	return signed.Verify(r.public)
}

// PublicJWKS returns the public keys as a JSON Web Key Set (RFC 7517, 5).
func (r *KeyRing) PublicJWKS() ([]byte, error) {
	return json.Marshal(r.public)
}

func newKeyRing(stored *recordpb.SigningKeys) (*KeyRing, error) {
	ring := &KeyRing{}
	for _, key := range stored.GetKeys() {
		rsaSigner, err := ring.addKey(jose.RS256, key.GetRsa())
		if err != nil {
			return nil, err
		}
		ecdsaSigner, err := ring.addKey(jose.ES256, key.GetEcdsa())
		if err != nil {
			return nil, err
		}
		ring.generations = append(ring.generations, generation{
			start:   key.GetStartTime().AsTime(),
			signers: map[jose.SignatureAlgorithm]jose.Signer{jose.RS256: rsaSigner, jose.ES256: ecdsaSigner},
		})
	}
	return ring, nil
}

// addKey publishes the public half of a private key, and returns a signer for it.
func (r *KeyRing) addKey(algorithm jose.SignatureAlgorithm, pkcs8 []byte) (jose.Signer, error) {
	private, err := x509.ParsePKCS8PrivateKey(pkcs8)
	if err != nil {
		return nil, err
	}
	key := jose.JSONWebKey{Key: private, Algorithm: string(algorithm), Use: "sig"}
	thumbprint, err := key.Thumbprint(crypto.SHA256)
	if err != nil {
		return nil, err
	}
	key.KeyID = base64.RawURLEncoding.EncodeToString(thumbprint)
	r.public.Keys = append(r.public.Keys, key.Public())
	options := (&jose.SignerOptions{}).WithType("JWT")
	return jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: key}, options)
}
