package config

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/sekisho/sekisho/internal/pki"
)

// The PEM block types of an encrypted secret and of its key.
const (
	encryptedBlock = "ENCRYPTED STRING"
	keyBlock       = "ENCRYPTING KEY"
)

// The encrypted form is OpenShift's, so that its files open here. RFC 1423 does not authenticate the text, which
// is why Go deprecates it. It keeps a secret from someone who reads the file, not from someone who can write it.

// NewEncryptingKey returns the content of a new keyFile.
func NewEncryptingKey() []byte {
	key := make([]byte, 32)
	rand.Read(key)
	return pem.EncodeToMemory(&pem.Block{Type: keyBlock, Bytes: key})
}

// Encrypt returns the secret as a PEM block, encrypted under the key in a keyFile's content.
func Encrypt(secret, keyFile []byte) ([]byte, error) {
	if len(secret) == 0 || !utf8.Valid(secret) {
		// decrypt would take any other result for the sign of a wrong key.
		return nil, errors.New("the secret must be UTF-8 text, and not empty")
	}
	key, err := findBlock(keyFile, keyBlock)
	if err != nil {
		return nil, err
	}
	//nolint:staticcheck // The format is OpenShift's.
	block, err := x509.EncryptPEMBlock(rand.Reader, encryptedBlock, secret, key.Bytes, x509.PEMCipherAES256)
	if err != nil {
		return nil, err
	}
	return pem.EncodeToMemory(block), nil
}

func decrypt(text, keyFile []byte) ([]byte, error) {
	key, keyErr := findBlock(keyFile, keyBlock)
	block, blockErr := findBlock(text, encryptedBlock)
	if err := errors.Join(keyErr, blockErr); err != nil {
		return nil, err
	}
	plain, err := x509.DecryptPEMBlock(block, key.Bytes) //nolint:staticcheck // The format is OpenShift's.
	// A wrong key passes the padding check now and then, and yields noise.
	if err != nil || len(plain) == 0 || !utf8.Valid(plain) {
		return nil, errors.New("the keyFile does not decrypt it")
	}
	return plain, nil
}

func findBlock(text []byte, blockType string) (*pem.Block, error) {
	for _, block := range pki.Blocks(text) {
		if block.Type == blockType {
			return block, nil
		}
	}
	return nil, fmt.Errorf(`found no "-----BEGIN %s-----" block`, blockType)
}
