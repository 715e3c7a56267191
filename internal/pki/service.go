package pki

import (
	"crypto/tls"
	"fmt"
	"path/filepath"
	"time"
)

// LoadService reads the key pair in a folder that "sekisho certs issue service" wrote. It refuses a certificate
// with any other role, which either cannot review tokens, or can do far more than a service should.
func LoadService(folder string) (*tls.Certificate, error) {
	const hint = `"sekisho certs issue service NAME --out FOLDER" makes one`
	pair, err := LoadKeyPair(Disk{}, filepath.Join(folder, "tls.crt"), filepath.Join(folder, "tls.key"))
	if err != nil {
		return nil, fmt.Errorf("reading the service certificate: %w (%s)", err, hint)
	}
	if role := RoleOf(pair.Leaf); role != Service {
		return nil, fmt.Errorf("the certificate in %s has the role %q, not %q (%s)", folder, role, Service, hint)
	}
	// The server would refuse an expired certificate too, but in TLS 1.3 the client may see only a broken pipe.
	if expiry := pair.Leaf.NotAfter; time.Now().After(expiry) {
		return nil, fmt.Errorf(`the certificate in %s ended on %s ("sekisho certs renew FOLDER" renews it)`,
			folder, expiry.Format(time.DateOnly))
	}
	return pair, nil
}
