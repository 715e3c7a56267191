package pki

import (
	"crypto/x509"
	"fmt"
)

// Serial returns a certificate's serial number as OpenSSL prints it.
func Serial(certificate *x509.Certificate) string {
	return fmt.Sprintf("%X", certificate.SerialNumber.Bytes())
}
