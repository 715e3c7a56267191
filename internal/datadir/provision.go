package datadir

import (
	"bytes"
	"crypto/rand"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/gofrs/flock"

	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/internal/textfile"
)

// MasterKeyBytes is the length of a master key.
const MasterKeyBytes = 32

// Provision creates every certificate and key that is missing, and renews each certificate that expires within the
// given time. It returns the paths of the certificates that it wrote. It replaces a key only if the CA that signed its
// certificate has been replaced. hosts are the gateway's public names.
func (d Dir) Provision(hosts []string, within time.Duration) (written []string, err error) {
	if err := os.MkdirAll(d.Path("authority"), 0o700); err != nil {
		return nil, err
	}
	// Several processes may start on one directory at the same time.
	lock := flock.New(d.Path("authority", "lock"))
	if err := lock.Lock(); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, lock.Unlock()) }()

	p := provisioner{renewBefore: time.Now().Add(within)}
	authorities := map[Authority]pki.Pair{}
	for _, name := range Authorities() {
		ca, err := p.ensureAuthority(d.Authority(name), "Sekisho "+string(name)+" CA")
		if err != nil {
			return nil, err
		}
		authorities[name] = ca
	}
	for _, leaf := range d.Leaves(hosts) {
		if err := p.ensureLeaf(leaf, authorities[leaf.Authority]); err != nil {
			return nil, err
		}
	}
	if err := ensureTrusted(d.ProxyCA(), authorities[ProxyCA].Certificate); err != nil {
		return nil, err
	}
	if isMissing(d.MasterKey()) {
		if err := textfile.Write(d.MasterKey(), NewMasterKey(), 0o600); err != nil {
			return p.written, err
		}
	}
	return p.written, nil
}

// NewMasterKey returns a line for the master key file.
func NewMasterKey() []byte {
	key := make([]byte, MasterKeyBytes)
	rand.Read(key)
	return append(base64.StdEncoding.AppendEncode(nil, key), '\n')
}

// provisioner is the state of one call to Provision.
type provisioner struct {
	// A certificate that expires before renewBefore is renewed.
	renewBefore time.Time
	// written has the paths of the certificates that have been saved.
	written []string
}

// ensureAuthority returns the CA at stem, after creating or renewing it if that is needed.
func (p *provisioner) ensureAuthority(stem, name string) (pki.Pair, error) {
	if isMissing(stem + ".crt") {
		created, err := pki.NewCA(name)
		if err != nil {
			return pki.Pair{}, err
		}
		if err := p.save(created, stem); err != nil {
			return pki.Pair{}, err
		}
		return created, nil
	}

	existing, err := pki.LoadPair(stem)
	if err != nil {
		return pki.Pair{}, err
	}
	if existing.Certificate.NotAfter.After(p.renewBefore) {
		return existing, nil
	}
	renewed, err := existing.Renewed(existing)
	if err != nil {
		return pki.Pair{}, err
	}
	if err := p.save(renewed, stem); err != nil {
		return pki.Pair{}, err
	}
	return renewed, nil
}

// ensureLeaf leaves a certificate on disk that is signed by ca, covers the leaf's hosts and does not expire soon.
func (p *provisioner) ensureLeaf(leaf Leaf, ca pki.Pair) error {
	if err := os.MkdirAll(filepath.Dir(leaf.Bundle.Stem), 0o700); err != nil {
		return err
	}
	if err := ensureTrusted(leaf.Bundle.CA, ca.Certificate); err != nil {
		return err
	}
	if isMissing(leaf.Bundle.Cert()) {
		issued, err := ca.Issue(leaf.Spec)
		if err != nil {
			return err
		}
		return p.save(issued, leaf.Bundle.Stem)
	}

	existing, err := pki.LoadPair(leaf.Bundle.Stem)
	if err != nil {
		return fmt.Errorf("%w; delete the certificate to have a new one made", err)
	}
	// A new certificate keeps the old one's hosts, because another server may share this directory.
	spec := leaf.Spec
	spec.Hosts = slices.Concat(leaf.Spec.Hosts, hostsOf(existing.Certificate))

	var replacement pki.Pair
	switch {
	case existing.Certificate.CheckSignatureFrom(ca.Certificate) != nil:
		// The CA has been replaced. That is done after a leak, so the keys under it are replaced too.
		replacement, err = ca.Issue(spec)
	case !coversHosts(existing.Certificate, leaf.Spec.Hosts):
		// The key is kept, so that the two files match at every moment, even for a concurrent reader or after a crash.
		replacement, err = ca.IssueForKey(existing.Key, spec)
	case existing.Certificate.NotAfter.Before(p.renewBefore):
		replacement, err = existing.Renewed(ca)
	default:
		return nil
	}
	if err != nil {
		return err
	}
	return p.save(replacement, leaf.Bundle.Stem)
}

func (p *provisioner) save(pair pki.Pair, stem string) error {
	p.written = append(p.written, stem+".crt")
	return pair.Save(stem)
}

// ensureTrusted makes sure that the CA bundle at path holds ca.
//
// A renewed CA, which has the same key, takes the place of its earlier certificate, and any that an operator added stay.
// A CA with a new key replaces the whole file, so that the CA that it succeeds is not trusted any more.
func ensureTrusted(path string, ca *x509.Certificate) error {
	trusted, _ := pki.LoadCertificates(pki.Disk{}, path) // A file that cannot be read is written again.
	if slices.ContainsFunc(trusted, ca.Equal) {
		return nil
	}
	hasSameKey := func(certificate *x509.Certificate) bool {
		return bytes.Equal(certificate.RawSubjectPublicKeyInfo, ca.RawSubjectPublicKeyInfo)
	}
	if earlier := slices.IndexFunc(trusted, hasSameKey); earlier >= 0 {
		trusted[earlier] = ca
	} else {
		trusted = []*x509.Certificate{ca}
	}
	return textfile.Write(path, pki.EncodeCertificates(trusted...), 0o644)
}

// coversHosts reports whether the certificate lists every host, or is valid for it under another spelling.
func coversHosts(certificate *x509.Certificate, hosts []string) bool {
	listed := hostsOf(certificate)
	for _, host := range hosts {
		if !slices.Contains(listed, host) && certificate.VerifyHostname(host) != nil {
			return false
		}
	}
	return true
}

func hostsOf(certificate *x509.Certificate) []string {
	hosts := slices.Clone(certificate.DNSNames)
	for _, ip := range certificate.IPAddresses {
		hosts = append(hosts, ip.String())
	}
	return hosts
}

func isMissing(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, fs.ErrNotExist)
}
