package pki

import (
	"crypto/x509"
	"slices"
)

// Role says which RPCs the holder of a certificate from the services CA may call. It is the organizational unit (OU)
// of the certificate's subject, which must have exactly one.
type Role string

// The roles. The first five are also the names of Sekisho's parts.
const (
	Gateway         Role = "gateway"
	Authenticator   Role = "authenticator"
	IdentityMapper  Role = "identity-mapper"
	TokenIssuer     Role = "token-issuer"
	UserAgentPolicy Role = "user-agent-policy"
	// Admin may administer Sekisho.
	Admin Role = "admin"
	// Service is a program outside Sekisho, which may review tokens and check user agents.
	Service Role = "service"
)

// Parts lists the roles of the gateway and the four services.
func Parts() []Role {
	return []Role{Gateway, Authenticator, IdentityMapper, TokenIssuer, UserAgentPolicy}
}

// Roles lists all the roles.
func Roles() []Role {
	return append(Parts(), Admin, Service)
}

// RoleOf returns the role of a certificate that has been verified, or "" when it names none.
func RoleOf(certificate *x509.Certificate) Role {
	units := certificate.Subject.OrganizationalUnit
	if len(units) != 1 {
		return ""
	}
	role := Role(units[0])
	if !slices.Contains(Roles(), role) {
		return ""
	}
	return role
}
