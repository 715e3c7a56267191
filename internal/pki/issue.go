package pki

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"net"
	"slices"
	"time"
)

const (
	day = 24 * time.Hour
	// CALifetime is long because replacing a CA means updating every client.
	CALifetime = 3650 * day
	// LeafLifetime is under the 825 days that Apple's systems accept.
	LeafLifetime = 730 * day
	// RenewWithin is how long before its expiry a certificate is renewed, or a warning is given.
	RenewWithin = 60 * day
	// ClockSkew is how far a certificate is backdated, so that a peer with a slow clock accepts it.
	ClockSkew = time.Hour
)

// Spec describes a certificate to make.
type Spec struct {
	CommonName string
	Role       Role
	// Hosts are DNS names and IP addresses. If there are any, the certificate is valid for server authentication.
	Hosts []string
	// Client makes the certificate valid for client authentication.
	Client bool
	// Lifetime is LeafLifetime when zero.
	Lifetime time.Duration
	// EarliestNotBefore limits how far the certificate is backdated.
	EarliestNotBefore time.Time
}

// NewCA makes a self-signed CA.
func NewCA(name string) (Pair, error) {
	return NewCAWithLifetime(name, CALifetime)
}

// NewCAWithLifetime is NewCA with a chosen lifetime.
func NewCAWithLifetime(name string, lifetime time.Duration) (Pair, error) {
	key, err := newKey()
	if err != nil {
		return Pair{}, err
	}
	// The random suffix keeps the CAs of two installations apart in one trust store.
	template := newTemplate(name+" "+rand.Text()[:8], lifetime)
	template.IsCA = true
	template.MaxPathLenZero = true
	template.KeyUsage = x509.KeyUsageCertSign | x509.KeyUsageCRLSign
	return sign(template, key, Pair{Certificate: template, Key: key})
}

// Issue makes a new key, and a certificate for it that is signed by this CA.
func (p Pair) Issue(spec Spec) (Pair, error) {
	key, err := newKey()
	if err != nil {
		return Pair{}, err
	}
	return p.IssueForKey(key, spec)
}

// IssueForKey is Issue for an existing key.
func (p Pair) IssueForKey(key crypto.Signer, spec Spec) (Pair, error) {
	return sign(spec.template(), key, p)
}

func (spec Spec) template() *x509.Certificate {
	template := newTemplate(spec.CommonName, cmp.Or(spec.Lifetime, LeafLifetime))
	limitBackdating(template, spec.EarliestNotBefore)
	if spec.Role != "" {
		template.Subject.OrganizationalUnit = []string{string(spec.Role)}
	}
	distinctHosts := slices.Compact(slices.Sorted(slices.Values(spec.Hosts)))
	for _, host := range distinctHosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	if len(spec.Hosts) > 0 {
		template.ExtKeyUsage = append(template.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
	}
	if spec.Client {
		template.ExtKeyUsage = append(template.ExtKeyUsage, x509.ExtKeyUsageClientAuth)
	}
	return template
}

// Renewed returns a certificate with the same key, subject and lifetime, valid from now and signed by issuer.
// To renew a CA, pass the CA itself as the issuer. What it signed before still verifies under the new certificate.
func (p Pair) Renewed(issuer Pair) (Pair, error) {
	template := *p.Certificate
	lifetime := template.NotAfter.Sub(template.NotBefore) - ClockSkew
	setValidity(&template, lifetime)
	// A revocation may cover what starts before the certificate did.
	limitBackdating(&template, p.Certificate.NotBefore)
	template.SerialNumber = nil // CreateCertificate then picks a random one.
	return sign(&template, p.Key, issuer)
}

func newTemplate(commonName string, lifetime time.Duration) *x509.Certificate {
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: commonName},
		KeyUsage:              x509.KeyUsageDigitalSignature,
		BasicConstraintsValid: true,
	}
	setValidity(template, lifetime)
	return template
}

func setValidity(template *x509.Certificate, lifetime time.Duration) {
	now := time.Now()
	template.NotBefore = now.Add(-ClockSkew)
	template.NotAfter = now.Add(lifetime)
}

// limitBackdating moves the start of validity up to earliest, but never into the future.
func limitBackdating(template *x509.Certificate, earliest time.Time) {
	if earliest.After(template.NotBefore) && earliest.Before(time.Now()) {
		template.NotBefore = earliest
	}
}

func newKey() (*ecdsa.PrivateKey, error) {
	return ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
}

// sign makes the certificate that template describes, for key, signed by issuer.
func sign(template *x509.Certificate, key crypto.Signer, issuer Pair) (Pair, error) {
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.Certificate, key.Public(), issuer.Key)
	if err != nil {
		return Pair{}, fmt.Errorf("making the certificate for %q: %w", template.Subject.CommonName, err)
	}
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return Pair{}, err
	}
	return Pair{Certificate: certificate, Key: key}, nil
}
