package config

import (
	"slices"
	"strings"

	"github.com/sekisho/sekisho/internal/names"
)

// OAuth is oauthConfig.
type OAuth struct {
	// MasterPublicURL is where people and clients reach the gateway. It has no final slash.
	MasterPublicURL string `yaml:"masterPublicURL,omitempty"`
	// AssetPublicURL is OpenShift's web console, if there is one.
	AssetPublicURL              string             `yaml:"assetPublicURL,omitempty"`
	AlwaysShowProviderSelection bool               `yaml:"alwaysShowProviderSelection"`
	IdentityProviders           []IdentityProvider `yaml:"identityProviders"`
	Grant                       Grant              `yaml:"grantConfig"`
	Session                     Session            `yaml:"sessionConfig"`
	Token                       Token              `yaml:"tokenConfig"`
	Templates                   Templates          `yaml:"templates,omitempty"`

	// OpenShift's server needs these two to call itself. Sekisho does not.
	MasterURL string `yaml:"masterURL,omitempty"`
	MasterCA  string `yaml:"masterCA,omitempty"`

	At Cursor `yaml:"-"`
}

// Validate implements Validator.
func (o *OAuth) Validate(at Cursor) {
	o.MasterPublicURL = strings.TrimRight(strings.TrimSpace(o.MasterPublicURL), "/")
	if o.MasterPublicURL != "" {
		at.At("masterPublicURL").URL(o.MasterPublicURL)
		if strings.ContainsAny(o.MasterPublicURL, "?#") {
			at.At("masterPublicURL").Errorf("may not have a query or a fragment")
		}
	}
	if o.AssetPublicURL != "" {
		at.At("assetPublicURL").URL(o.AssetPublicURL)
	}
	list := at.At("identityProviders")
	checkUniqueNames(at, "identityProviders", o.IdentityProviders, func(p IdentityProvider) string { return p.Name })
	if len(o.IdentityProviders) == 0 {
		list.Warnf("there is no identity provider, so nobody can log in")
	} else if !slices.ContainsFunc(o.IdentityProviders, func(p IdentityProvider) bool { return p.Login }) {
		list.Warnf(`no provider has "login: true", so nobody can log in with a browser`)
	}
}

// GrantMethod says what happens when a user has not yet approved a client.
type GrantMethod string

// The grant methods.
const (
	GrantAuto   GrantMethod = "auto"
	GrantPrompt GrantMethod = "prompt"
	GrantDeny   GrantMethod = "deny"
)

func (m *GrantMethod) decode(at Cursor) {
	if text := at.text("text"); text != "" {
		at.OneOf(text, string(GrantAuto), string(GrantPrompt), string(GrantDeny))
		*m = GrantMethod(text)
	}
}

// Grant is grantConfig.
type Grant struct {
	Method GrantMethod `yaml:"method"`
	// ServiceAccountMethod is for OpenShift's service accounts, which Sekisho does not have.
	ServiceAccountMethod GrantMethod `yaml:"serviceAccountMethod,omitempty"`
}

// SetDefaults implements Defaulter.
func (g *Grant) SetDefaults() { g.Method = GrantAuto }

// Templates are pages that replace the built-in ones.
type Templates struct {
	Login             File `yaml:"login,omitempty"`
	ProviderSelection File `yaml:"providerSelection,omitempty"`
	Error             File `yaml:"error,omitempty"`
}

// ProviderNamed returns the identity provider that has this name, or nil.
func (o *OAuth) ProviderNamed(name string) *IdentityProvider {
	for i := range o.IdentityProviders {
		if o.IdentityProviders[i].Name == name {
			return &o.IdentityProviders[i]
		}
	}
	return nil
}

// ProviderOf returns the provider of an identity, or nil if that is not in the config.
func (o *OAuth) ProviderOf(identity string) *IdentityProvider {
	return o.ProviderNamed(names.ProviderOf(identity))
}
