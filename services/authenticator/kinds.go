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

// Kinds maps each kind of identity provider, as the config names it, to a function that returns empty settings for
// that kind. internal/providers/doc.go says how to add one.
func Kinds() config.ProviderKinds {
	return config.ProviderKinds{
		"AllowAllPasswordIdentityProvider":  newSettings[allowall.Settings],
		"DenyAllPasswordIdentityProvider":   newSettings[denyall.Settings],
		"HTPasswdPasswordIdentityProvider":  newSettings[htpasswd.Settings],
		"RequestHeaderIdentityProvider":     newSettings[requestheader.Settings],
		"LDAPPasswordIdentityProvider":      newSettings[ldap.Settings],
		"KeystonePasswordIdentityProvider":  newSettings[keystone.Settings],
		"BasicAuthPasswordIdentityProvider": newSettings[basicauth.Settings],
		"GitHubIdentityProvider":            newSettings[github.Settings],
		"GitLabIdentityProvider":            newSettings[gitlab.Settings],
		"GoogleIdentityProvider":            newSettings[google.Settings],
		"OpenIDIdentityProvider":            newSettings[openid.Settings],
	}
}

// settingsPointer is a *T that implements provider.Settings. It makes a kind that lacks a method fail to compile.
type settingsPointer[T any] interface {
	*T
	provider.Settings
}

func newSettings[T any, P settingsPointer[T]]() config.ProviderSettings {
	return P(new(T))
}
