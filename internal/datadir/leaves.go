package datadir

import (
	"slices"

	"github.com/sekisho/sekisho/internal/pki"
)

// Leaf is a leaf certificate that Provision creates and renews.
type Leaf struct {
	Bundle Bundle
	// Authority is the CA that signs it.
	Authority Authority
	Spec      pki.Spec
}

// Leaves lists the directory's leaf certificates. hosts are the gateway's public names.
func (d Dir) Leaves(hosts []string) []Leaf {
	loopback := []string{"127.0.0.1", "localhost", "::1"}
	servingHosts := slices.Concat(hosts, loopback, []string{string(pki.Gateway)})
	// An address such as ":8443" has an empty host.
	servingHosts = slices.DeleteFunc(servingHosts, func(host string) bool { return host == "" })
	etcdHosts := append([]string{"etcd", "etcd-1", "etcd-2", "etcd-3"}, loopback...)

	leaves := []Leaf{
		{
			Bundle:    d.Serving(),
			Authority: ServingCA,
			// The first host is also the common name, since Apache's mod_ssl, as a client, finds an IP address only there.
			Spec: pki.Spec{CommonName: servingHosts[0], Hosts: servingHosts},
		},
		{
			Bundle:    d.Role(pki.Gateway),
			Authority: ServicesCA,
			Spec:      pki.Spec{CommonName: string(pki.Gateway), Role: pki.Gateway, Client: true},
		},
		{
			Bundle:    d.Role(pki.Admin),
			Authority: ServicesCA,
			Spec:      pki.Spec{CommonName: "system:admin", Role: pki.Admin, Client: true},
		},
		{
			Bundle:    d.EtcdServer(),
			Authority: EtcdCA,
			Spec:      pki.Spec{CommonName: "etcd", Hosts: etcdHosts, Client: true},
		},
	}
	for _, role := range []pki.Role{pki.Authenticator, pki.IdentityMapper, pki.TokenIssuer, pki.UserAgentPolicy} {
		leaves = append(leaves, Leaf{
			Bundle:    d.Role(role),
			Authority: ServicesCA,
			Spec: pki.Spec{
				CommonName: string(role),
				Role:       role,
				Hosts:      append([]string{string(role)}, loopback...),
				Client:     true,
			},
		})
	}
	for _, role := range []pki.Role{pki.IdentityMapper, pki.TokenIssuer} {
		leaves = append(leaves, Leaf{
			Bundle:    d.EtcdClient(role),
			Authority: EtcdCA,
			Spec:      pki.Spec{CommonName: string(role), Client: true},
		})
	}
	return leaves
}

// Stems lists the path, without its extension, of every CA and every leaf certificate.
func (d Dir) Stems() []string {
	var stems []string
	for _, name := range Authorities() {
		stems = append(stems, d.Authority(name))
	}
	for _, leaf := range d.Leaves(nil) {
		stems = append(stems, leaf.Bundle.Stem)
	}
	return stems
}
