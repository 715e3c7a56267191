package setup

import (
	"crypto/x509"
	"fmt"
	"os"

	"github.com/sekisho/sekisho/internal/datadir"
	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/internal/textfile"
)

// signedPair is what a certificate's folder holds: a certificate with its key, and the CA that signed it.
type signedPair struct {
	pair pki.Pair
	ca   *x509.Certificate
}

// write writes tls.crt, tls.key, tls.pem and ca.crt.
func (s signedPair) write(folder string) error {
	key, err := s.pair.EncodeKey()
	if err != nil {
		return err
	}
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	bundle := datadir.BundleIn(folder)
	if err := s.pair.Save(bundle.Stem); err != nil {
		return err
	}
	combined := append(pki.EncodeCertificates(s.pair.Certificate), key...)
	if err := textfile.Write(combinedFile(bundle), combined, 0o600); err != nil {
		return err
	}
	return textfile.Write(bundle.CA, pki.EncodeCertificates(s.ca), 0o644)
}

// combinedFile is the path of the file that holds both the certificate and its key, as Apache needs.
func combinedFile(bundle datadir.Bundle) string {
	return bundle.Stem + ".pem"
}

// checkFolderUnused fails if a new certificate would replace a file, such as the ca.crt that clients trust.
func checkFolderUnused(folder string) error {
	bundle := datadir.BundleIn(folder)
	if _, err := os.Lstat(bundle.Key()); err == nil {
		return fmt.Errorf(`%s already has a key; to keep it, use "sekisho certs renew"`, folder)
	}
	for _, path := range []string{bundle.Cert(), combinedFile(bundle), bundle.CA} {
		if _, err := os.Lstat(path); err == nil {
			return fmt.Errorf("%s exists, and is never overwritten; choose another --out", path)
		}
	}
	return nil
}

// loadCA loads the CA in signerFolder or, if that is empty, the data directory's CA of this name.
func loadCA(dir datadir.Dir, name datadir.Authority, signerFolder string) (pki.Pair, error) {
	stem := dir.Authority(name)
	if signerFolder != "" {
		stem = datadir.BundleIn(signerFolder).Stem
	}
	ca, err := pki.LoadPair(stem)
	if err != nil {
		return pki.Pair{}, fmt.Errorf("reading the CA: %w; is --data-dir right?", err)
	}
	if !ca.Certificate.IsCA {
		return pki.Pair{}, fmt.Errorf("%s.crt is not a CA", stem)
	}
	return ca, nil
}
