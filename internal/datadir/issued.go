package datadir

import (
	"crypto/x509"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/internal/textfile"
)

// issuedFolder has a copy of each leaf certificate that has been issued or renewed since release 1, without its key.
func (d Dir) issuedFolder() string { return d.Path("authority", "issued") }

// Record keeps a copy of a leaf certificate, so that it can be listed and revoked after its file is lost.
func (d Dir) Record(certificate *x509.Certificate) error {
	path := filepath.Join(d.issuedFolder(), pki.Serial(certificate)+".crt")
	if certificate.IsCA || !isMissing(path) {
		return nil
	}
	if err := textfile.Mkdir(d.issuedFolder(), 0o700); err != nil {
		return err
	}
	return textfile.Write(path, pki.EncodeCertificates(certificate), 0o644)
}

// IsRecord reports whether a path is that of a copy which Record made.
func (d Dir) IsRecord(path string) bool { return filepath.Dir(path) == d.issuedFolder() }

// Certificate is a certificate and the file that it was read from.
type Certificate struct {
	*x509.Certificate
	Path string
}

// Inventory is the certificates that a data directory knows.
type Inventory struct {
	// Certificates has the CAs, then the directory's own leaves, and then the other recorded ones, oldest first.
	Certificates []Certificate
	// Unreadable has an error for each file that is missing or damaged. That must not stop a revocation.
	Unreadable []error
}

// Inventory reads the directory's own certificates, and those that it has recorded.
func (d Dir) Inventory() Inventory {
	var inventory Inventory
	for _, stem := range d.Stems() {
		inventory.read(stem + ".crt")
	}
	own := len(inventory.Certificates)
	entries, err := os.ReadDir(d.issuedFolder())
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		inventory.Unreadable = append(inventory.Unreadable, err)
	}
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) == ".crt" {
			inventory.read(filepath.Join(d.issuedFolder(), entry.Name()))
		}
	}
	slices.SortStableFunc(inventory.Certificates[own:], func(a, b Certificate) int { return a.NotBefore.Compare(b.NotBefore) })
	return inventory
}

func (i *Inventory) read(path string) {
	chain, err := pki.LoadCertificates(pki.Disk{}, path)
	if err != nil {
		i.Unreadable = append(i.Unreadable, err)
		return
	}
	i.Add(Certificate{Certificate: chain[0], Path: path})
}

// Add adds a certificate, unless the inventory has it.
func (i *Inventory) Add(certificate Certificate) {
	if !slices.ContainsFunc(i.Certificates, func(known Certificate) bool { return known.Equal(certificate.Certificate) }) {
		i.Certificates = append(i.Certificates, certificate)
	}
}
