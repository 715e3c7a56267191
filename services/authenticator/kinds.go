package authenticator

import (
	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/services/authenticator/internal/providers/allowall"
	"github.com/sekisho/sekisho/services/authenticator/internal/providers/basicauth"
	"github.com/sekisho/sekisho/services/authenticator/internal/providers/denyall"
	"github.com/sekisho/sekisho/services/authenticator/internal/providers/github"
	"github.com/sekisho/sekisho/services/authenticator/internal/providers/gitlab"
	"github.com/sekisho/sekisho/services/authenticator/internal/providers/google"
	"github.com/sekisho/sekisho/services/authenticator/internal/providers/htpasswd"
	"github.com/sekisho/sekisho/services/authenticator/internal/providers/keystone"
	"github.com/sekisho/sekisho/services/authenticator/internal/providers/ldap"
	"github.com/sekisho/sekisho/services/authenticator/internal/providers/openid"
	"github.com/sekisho/sekisho/services/authenticator/internal/providers/requestheader"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// Kinds lists the kinds of identity provider. A new one is a package and a line here.
func Kinds() config.ProviderKinds {
	return config.ProviderKinds{
		"AllowAllPasswordIdentityProvider":  kind[allowall.Settings](),
		"DenyAllPasswordIdentityProvider":   kind[denyall.Settings](),
		"HTPasswdPasswordIdentityProvider":  kind[htpasswd.Settings](),
		"RequestHeaderIdentityProvider":     kind[requestheader.Settings](),
		"LDAPPasswordIdentityProvider":      kind[ldap.Settings](),
		"KeystonePasswordIdentityProvider":  kind[keystone.Settings](),
		"BasicAuthPasswordIdentityProvider": kind[basicauth.Settings](),
		"GitHubIdentityProvider":            kind[github.Settings](),
		"GitLabIdentityProvider":            kind[gitlab.Settings](),
		"GoogleIdentityProvider":            kind[google.Settings](),
		"OpenIDIdentityProvider":            kind[openid.Settings](),
	}
}

func kind[T any, S interface {
	*T
	provider.Settings
}]() func() config.ProviderSettings {
	return func() config.ProviderSettings { return S(new(T)) }
}
