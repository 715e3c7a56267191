package revocation

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"regexp"
	"strconv"

	"github.com/go-jose/go-jose/v4"

	"github.com/sekisho/sekisho/internal/pki"
)

// FileName is the name of a copy of the list, which is JSON in a JWS (RFC 7515) that the services CA has signed.
// It lies beside the ca.crt that verifies it, and does not exist until something has been revoked.
const FileName = "revoked.jws"

var algorithms = []jose.SignatureAlgorithm{jose.ES256, jose.ES384, jose.ES512, jose.EdDSA, jose.RS256}

// Sign returns the content of the list's file.
func (l List) Sign(ca pki.Pair) ([]byte, error) {
	payload, err := json.Marshal(l)
	if err != nil {
		return nil, err
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: algorithmFor(ca), Key: ca.Key}, nil)
	if err != nil {
		return nil, err
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		return nil, err
	}
	text, err := signed.CompactSerialize()
	if err != nil {
		return nil, err
	}
	if len(text) >= pki.MaxFileBytes {
		return nil, fmt.Errorf("the revocation list would be over the limit of %d MiB; replace the CA instead", pki.MaxFileBytes>>20)
	}
	return []byte(text + "\n"), nil
}

// algorithmFor allows for a CA that the operator made. Those that Sekisho makes use P-256.
func algorithmFor(ca pki.Pair) jose.SignatureAlgorithm {
	switch key := ca.Key.Public().(type) {
	case *ecdsa.PublicKey:
		return map[elliptic.Curve]jose.SignatureAlgorithm{
			elliptic.P256(): jose.ES256,
			elliptic.P384(): jose.ES384,
			elliptic.P521(): jose.ES512,
		}[key.Curve]
	case ed25519.PublicKey:
		return jose.EdDSA
	default:
		return jose.RS256
	}
}

// Read reads the copy of the list in a folder. One of the CAs must have signed it.
func Read(from pki.Reader, folder string, authorities ...*x509.Certificate) (List, error) {
	path := filepath.Join(folder, FileName)
	text, err := from.Read(path)
	if err != nil {
		return List{}, err
	}
	signed, err := jose.ParseSignedCompact(string(bytes.TrimSpace(text)), algorithms)
	if err != nil {
		return List{}, fmt.Errorf("%s is damaged, or is not a revocation list: %w", path, err)
	}
	for _, ca := range authorities {
		payload, err := signed.Verify(ca.PublicKey)
		if err != nil {
			continue
		}
		var list List
		if err := json.Unmarshal(payload, &list); err != nil {
			return List{}, fmt.Errorf("%s is not a revocation list: %w", path, err)
		}
		return list, nil
	}
	return List{}, fmt.Errorf("%s is damaged, or was not signed by this services CA", path)
}

// notePattern matches what Note returns.
var notePattern = regexp.MustCompile(`Sekisho needs revoked\.jws beside this file\. Entries: (\d{1,9})`)

// Note returns the line that goes at the top of a ca.crt, where readers of PEM ignore it. Without it, a process that
// starts could not tell a list that is lost, or old, from one that has never been needed.
func (l List) Note() []byte {
	if l.Len() == 0 {
		return nil
	}
	return fmt.Appendf(nil, "# Sekisho needs %s beside this file. Entries: %d\n", FileName, l.Len())
}

// NotedLen returns the number of entries that the text of a ca.crt asks for.
func NotedLen(caText []byte) int {
	match := notePattern.FindSubmatch(caText)
	if match == nil {
		return 0
	}
	entries, _ := strconv.Atoi(string(match[1])) // The pattern admits only digits.
	return entries
}

// Load returns the list that goes with a ca.crt. It fails if the list is missing or older than that file says.
func Load(from pki.Reader, caPath string) (List, error) {
	// The list is written before the note, so it must be read after it.
	caText, err := from.Read(caPath)
	if err != nil {
		return List{}, err
	}
	authorities, err := pki.ParseCertificates(caText)
	if err != nil {
		return List{}, fmt.Errorf("%s: %w", caPath, err)
	}
	const advice = `"sekisho certs renew" writes it again`
	folder := filepath.Dir(caPath)
	list, err := Read(from, folder, authorities...)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return List{}, fmt.Errorf("%w (%s)", err, advice)
	}
	if list.Len() < NotedLen(caText) {
		return List{}, fmt.Errorf("%s is missing or out of date, since %s notes more revocations (%s)",
			filepath.Join(folder, FileName), caPath, advice)
	}
	return list, nil
}
