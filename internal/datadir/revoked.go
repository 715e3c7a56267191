package datadir

import (
	"bytes"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"math/big"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/internal/revocation"
	"github.com/sekisho/sekisho/internal/textfile"
)

// EtcdCRL is the file for etcd's --client-crl-file and --peer-crl-file.
func (d Dir) EtcdCRL() string { return d.Path("etcd", "revoked.crl") }

// listFolders are the folders that have a copy of the revocation list. Each part has its own, since a container is
// given no other folder.
func (d Dir) listFolders() []string {
	folders := []string{d.Path("authority")}
	for _, role := range pki.Parts() {
		folders = append(folders, d.Path(string(role)))
	}
	return folders
}

// Revoked returns the revocation list: the union of the copies that can be read. It fails if that may lack an entry.
func (d Dir) Revoked() (revocation.List, error) {
	// After the services CA has been replaced, admin/ca.crt still has the one that signed the list. No part can write it.
	var authorities []*x509.Certificate
	for _, path := range []string{d.Authority(ServicesCA) + ".crt", d.Role(pki.Admin).CA} {
		certificates, _ := pki.LoadCertificates(pki.Disk{}, path) // Without either, no copy verifies.
		authorities = append(authorities, certificates...)
	}
	var list revocation.List
	var noted int
	var problems []error
	for _, folder := range d.listFolders() {
		caText, _ := pki.Disk{}.Read(BundleIn(folder).CA) // Provision replaces one that cannot be read.
		noted = max(noted, revocation.NotedLen(caText))
		found, err := revocation.Read(pki.Disk{}, folder, authorities...)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			problems = append(problems, err)
		}
		list = list.Union(found)
	}
	if list.Len() < noted || (list.Len() == 0 && len(problems) > 0) {
		lost := fmt.Errorf("%s has no whole copy of the revocation list; put one back as %s",
			d, d.Path("authority", revocation.FileName))
		return revocation.List{}, errors.Join(append(problems, lost)...)
	}
	return list, nil
}

// Revoke stores the list that extend returns, gives it to every part, and replaces each of the directory's own
// certificates that is on it or is missing. It returns their paths. If it is interrupted, Provision finishes.
func (d Dir) Revoke(extend func(revocation.List) revocation.List) (replaced []string, err error) {
	p := provisioner{dir: d, renewBefore: time.Now(), extend: extend}
	err = p.run(nil)
	return p.replaced, err
}

// WriteList puts a copy of the list in a folder, unless it is empty or is there already.
func WriteList(folder string, list revocation.List, servicesCA pki.Pair) error {
	existing, _ := revocation.Read(pki.Disk{}, folder, servicesCA.Certificate) // One that cannot be read is written again.
	if existing.Union(list).Len() == existing.Len() {
		return nil
	}
	signed, err := list.Sign(servicesCA)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	return textfile.Write(filepath.Join(folder, revocation.FileName), signed, 0o644)
}

// ensureNote makes a ca.crt say how long the list beside it is.
func ensureNote(caPath string, list revocation.List) error {
	text, err := pki.Disk{}.Read(caPath)
	if err != nil {
		return err
	}
	if revocation.NotedLen(text) == list.Len() {
		return nil
	}
	noted := list.Note()
	for line := range bytes.Lines(text) {
		if revocation.NotedLen(line) == 0 {
			noted = append(noted, line...)
		}
	}
	return textfile.Write(caPath, noted, 0o644)
}

// ensureEtcdCRL writes the serial numbers that the list has from the etcd CA as an X.509 CRL in DER. It does so even if
// there are none, because an etcd that is told of the file refuses everyone while it is missing.
func ensureEtcdCRL(path string, list revocation.List, etcdCA pki.Pair) error {
	var entries []x509.RevocationListEntry
	for _, key := range list.Keys {
		serial, ok := new(big.Int).SetString(key.Serial, 16)
		if ok && key.Issuer == etcdCA.Certificate.Subject.CommonName {
			entries = append(entries, x509.RevocationListEntry{SerialNumber: serial, RevocationTime: time.Unix(key.RevokedAt, 0)})
		}
	}
	der, _ := os.ReadFile(path) // One that cannot be read is written again.
	existing, err := x509.ParseRevocationList(der)
	sameSerial := func(a, b x509.RevocationListEntry) bool { return a.SerialNumber.Cmp(b.SerialNumber) == 0 }
	if err == nil && slices.EqualFunc(existing.RevokedCertificateEntries, entries, sameSerial) {
		return nil
	}
	// Release 1's CAs lack this key usage. etcd reads only the serial numbers, so it does not mind.
	issuer := *etcdCA.Certificate
	issuer.KeyUsage |= x509.KeyUsageCRLSign
	der, err = x509.CreateRevocationList(rand.Reader, &x509.RevocationList{
		Number:                    big.NewInt(int64(len(entries))),
		ThisUpdate:                time.Now(),
		NextUpdate:                time.Now().Add(pki.CALifetime),
		RevokedCertificateEntries: entries,
	}, &issuer, etcdCA.Key)
	if err != nil {
		return fmt.Errorf("making %s: %w", path, err)
	}
	return textfile.Write(path, der, 0o644)
}
