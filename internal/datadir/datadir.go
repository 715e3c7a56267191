// Package datadir defines the layout of the data directory, which holds the certificates, the keys and the embedded
// etcd. It also creates, renews and revokes the certificates.
//
// Each role has a folder of its own, so that a container can be given its own keys and no others.
package datadir

import (
	"path/filepath"

	"github.com/sekisho/sekisho/internal/pki"
)

// Dir is a data directory.
type Dir string

// Default is the data directory when none is named.
const Default Dir = "sekisho-data"

// Authority names one of the CAs. They are separate so that a certificate for one purpose serves no other.
type Authority string

// The CAs.
const (
	// ServingCA signs the gateway's HTTPS certificate.
	ServingCA Authority = "serving"
	// ServicesCA signs the certificates that name a role.
	ServicesCA Authority = "services"
	// EtcdCA signs etcd's certificate and those of its two clients.
	EtcdCA Authority = "etcd"
	// ProxyCA signs the certificates of authenticating proxies.
	ProxyCA Authority = "proxy"
)

// Authorities lists the CAs.
func Authorities() []Authority { return []Authority{ServingCA, ServicesCA, EtcdCA, ProxyCA} }

// Bundle is the files for one end of a TLS connection.
type Bundle struct {
	// Stem is the path of the certificate and of its key, without ".crt" or ".key".
	Stem string
	// CA is the path of the CA certificates that this end trusts.
	CA string
}

// BundleIn returns the tls.crt, tls.key and ca.crt of a folder.
func BundleIn(folder string) Bundle {
	return Bundle{Stem: filepath.Join(folder, "tls"), CA: filepath.Join(folder, "ca.crt")}
}

// Cert is the certificate's path.
func (b Bundle) Cert() string { return b.Stem + ".crt" }

// Key is the key's path.
func (b Bundle) Key() string { return b.Stem + ".key" }

// Path returns a path in the directory.
func (d Dir) Path(parts ...string) string {
	return filepath.Join(append([]string{string(d)}, parts...)...)
}

// Authority returns the path of a CA's certificate and key, without the extension.
func (d Dir) Authority(name Authority) string { return d.Path("authority", string(name)) }

// Role returns the files with which a role calls, or serves, gRPC.
func (d Dir) Role(role pki.Role) Bundle { return BundleIn(d.Path(string(role))) }

// Serving returns the gateway's generated HTTPS certificate, and the ca.crt that clients need.
func (d Dir) Serving() Bundle {
	return Bundle{Stem: d.Path(string(pki.Gateway), "serving"), CA: d.Path("ca.crt")}
}

// EtcdClient returns the files with which a role calls etcd.
func (d Dir) EtcdClient(role pki.Role) Bundle {
	return Bundle{Stem: d.Path(string(role), "etcd"), CA: d.Path(string(role), "etcd-ca.crt")}
}

// EtcdServer returns the files for an etcd that runs beside Sekisho.
func (d Dir) EtcdServer() Bundle { return BundleIn(d.Path("etcd")) }

// ProxyCA is the file for a RequestHeader provider's clientCA.
func (d Dir) ProxyCA() string { return d.Path(string(pki.Authenticator), "proxy-ca.crt") }

// MasterKey is the file of the keys that encrypt the signing and cookie keys in etcd.
func (d Dir) MasterKey() string { return d.Path(string(pki.TokenIssuer), "master.key") }

// Database is the embedded etcd's folder.
func (d Dir) Database() string { return d.Path("db") }

// TrialDatabase is the embedded etcd's folder for a server that runs with no config. Such a server lets anyone log in
// under any name, so its users and tokens are kept apart from real ones.
func (d Dir) TrialDatabase() string { return d.Path("trial-db") }
