// Package revocation owns the list of revoked certificates: what it says, its signed file, and the copy that a running
// process holds.
//
// The list is not an X.509 CRL, which names a certificate by its serial number alone. Renewing keeps the key, so a lost
// key may have several valid certificates, and release 1 recorded none of their numbers. So an entry names a key, or a
// subject and a time. Entries are only ever added, and two lists combine by union.
package revocation

import (
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"slices"
	"time"

	"github.com/sekisho/sekisho/internal/pki"
)

// List says which certificates are revoked. Its zero value revokes none.
type List struct {
	Keys     []Key     `json:"keys,omitempty"`
	Subjects []Subject `json:"subjects,omitempty"`
}

// Key revokes a certificate, and every other one for the same key. Its times, like Subject's, are Unix seconds.
type Key struct {
	// Digest is the SHA-256 of the SubjectPublicKeyInfo, in base64. It alone decides what is revoked.
	Digest string `json:"digest"`
	// Serial and the two names describe the certificate.
	Serial    string `json:"serial"`
	Name      string `json:"name"`
	Issuer    string `json:"issuer"`
	RevokedAt int64  `json:"revokedAt"`
}

// Subject revokes the certificates that a CA had issued to a subject, whether or not they are known.
type Subject struct {
	// Issuer is the CA's common name.
	Issuer string `json:"issuer"`
	// Name is the subject's common name. If it is empty, every name matches. So it is with Role.
	Name string   `json:"name,omitempty"`
	Role pki.Role `json:"role,omitempty"`
	// LastNotBefore is the latest start of validity that is revoked. A replacement starts after it.
	LastNotBefore int64 `json:"lastNotBefore"`
	RevokedAt     int64 `json:"revokedAt"`
}

func keyDigest(certificate *x509.Certificate) string {
	digest := sha256.Sum256(certificate.RawSubjectPublicKeyInfo)
	return base64.StdEncoding.EncodeToString(digest[:])
}

// Names reports whether the certificate is for this subject, whenever it was issued.
func (s Subject) Names(certificate *x509.Certificate) bool {
	return s.Issuer == certificate.Issuer.CommonName &&
		(s.Name == "" || s.Name == certificate.Subject.CommonName) &&
		(s.Role == "" || s.Role == pki.RoleOf(certificate))
}

// Len is the number of entries.
func (l List) Len() int { return len(l.Keys) + len(l.Subjects) }

// RevokedAt returns when the certificate was revoked, if it was.
func (l List) RevokedAt(certificate *x509.Certificate) (at time.Time, revoked bool) {
	if l.Len() == 0 {
		return time.Time{}, false
	}
	digest := keyDigest(certificate)
	for _, key := range l.Keys {
		if key.Digest == digest {
			return time.Unix(key.RevokedAt, 0).UTC(), true
		}
	}
	for _, subject := range l.Subjects {
		if subject.Names(certificate) && certificate.NotBefore.Unix() <= subject.LastNotBefore {
			return time.Unix(subject.RevokedAt, 0).UTC(), true
		}
	}
	return time.Time{}, false
}

// Check returns an error that names the certificate, if it is revoked.
func (l List) Check(certificate *x509.Certificate) error {
	at, revoked := l.RevokedAt(certificate)
	if !revoked {
		return nil
	}
	return fmt.Errorf("the certificate of %q, with serial number %s, was revoked at %s",
		certificate.Subject.CommonName, pki.Serial(certificate), at.Format(time.RFC3339))
}

// EarliestNotBefore is the earliest start of validity that a new certificate may have. It matters for one that is
// issued in the very second of a revocation, or after the clock has been set back.
func (l List) EarliestNotBefore() time.Time {
	var latest int64
	for _, subject := range l.Subjects {
		latest = max(latest, subject.LastNotBefore)
	}
	return time.Unix(latest+1, 0)
}

// WithKey returns the list with an entry for the certificate.
func (l List) WithKey(certificate *x509.Certificate, now time.Time) List {
	added := Key{
		Digest:    keyDigest(certificate),
		Serial:    pki.Serial(certificate),
		Name:      certificate.Subject.CommonName,
		Issuer:    certificate.Issuer.CommonName,
		RevokedAt: now.Unix(),
	}
	if slices.ContainsFunc(l.Keys, func(key Key) bool { return key.Digest == added.Digest && key.Serial == added.Serial }) {
		return l
	}
	return l.Union(List{Keys: []Key{added}})
}

// Union returns the entries of both lists. It changes neither.
func (l List) Union(other List) List {
	return List{Keys: union(l.Keys, other.Keys), Subjects: union(l.Subjects, other.Subjects)}
}

func union[T comparable](first, second []T) []T {
	var all []T
	seen := map[T]bool{}
	for _, entry := range slices.Concat(first, second) {
		if !seen[entry] {
			seen[entry] = true
			all = append(all, entry)
		}
	}
	return all
}
