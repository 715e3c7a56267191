// Package pki makes and reads certificates, and says which role one names.
package pki

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/sekisho/sekisho/internal/textfile"
)

// Reader reads a text file. A config's Files implements it, and reloads the config when the file changes.
type Reader interface {
	Read(path string) ([]byte, error)
}

// MaxFileBytes is the limit on a file that Disk reads.
const MaxFileBytes = 4 * textfile.MiB

// Disk is a Reader that reads a file once, and does not watch it for changes.
type Disk struct{}

// Read implements Reader.
func (Disk) Read(path string) ([]byte, error) { return textfile.Read(path, MaxFileBytes) }

// Blocks returns the PEM blocks in text, even if they were indented, or joined without a newline.
func Blocks(text []byte) []*pem.Block {
	separated := bytes.ReplaceAll(text, []byte("-----BEGIN "), []byte("\n-----BEGIN "))
	var remaining []byte
	for line := range bytes.Lines(separated) {
		remaining = append(remaining, bytes.TrimSpace(line)...)
		remaining = append(remaining, '\n')
	}
	var blocks []*pem.Block
	for {
		block, rest := pem.Decode(remaining)
		if block == nil {
			return blocks
		}
		blocks = append(blocks, block)
		remaining = rest
	}
}

// ParseCertificates parses a PEM bundle. A damaged certificate is an error. Skipping it would silently leave a CA
// untrusted.
func ParseCertificates(text []byte) ([]*x509.Certificate, error) {
	var certificates []*x509.Certificate
	for _, block := range Blocks(text) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("certificate %d: %w", len(certificates)+1, err)
		}
		certificates = append(certificates, certificate)
	}
	// pem.Decode skips a block that it cannot decode, so the blocks are counted separately.
	if expected := bytes.Count(text, []byte("BEGIN CERTIFICATE-")); expected != len(certificates) {
		return nil, fmt.Errorf("only %d of its %d certificates can be read; one is cut short or damaged",
			len(certificates), expected)
	}
	if len(certificates) == 0 {
		return nil, errors.New(`it has no "-----BEGIN CERTIFICATE-----" block`)
	}
	return certificates, nil
}

// LoadCertificates reads a PEM bundle from a file.
func LoadCertificates(from Reader, path string) ([]*x509.Certificate, error) {
	text, err := from.Read(path)
	if err != nil {
		return nil, err
	}
	certificates, err := ParseCertificates(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return certificates, nil
}

// LoadKeyPair reads a certificate chain and its key, which may be in one file.
func LoadKeyPair(from Reader, certPath, keyPath string) (*tls.Certificate, error) {
	chain, err := LoadCertificates(from, certPath)
	if err != nil {
		return nil, err
	}
	keyText, err := from.Read(keyPath)
	if err != nil {
		return nil, err
	}
	var key []byte
	for _, block := range Blocks(keyText) {
		if strings.HasPrefix(block.Type, "ENCRYPTED") || block.Headers["DEK-Info"] != "" {
			return nil, fmt.Errorf("%s is protected by a passphrase; remove that with: openssl pkey -in FILE", keyPath)
		}
		key = append(key, pem.EncodeToMemory(block)...)
	}
	pair, err := tls.X509KeyPair(EncodeCertificates(chain...), key)
	if err != nil {
		return nil, fmt.Errorf("%s with %s: %w", certPath, keyPath, err)
	}
	return &pair, nil
}

// EncodeCertificates returns the certificates as a PEM bundle.
func EncodeCertificates(certificates ...*x509.Certificate) []byte {
	var text []byte
	for _, certificate := range certificates {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Raw})...)
	}
	return text
}
