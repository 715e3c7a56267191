// Package openid forwards to the OpenID Connect provider.
//
// Deprecated: This package exists only so that programs written against release 1 still compile. Get a provider's
// settings from authenticator.Kinds instead.
package openid

import (
	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/services/authenticator/internal/providers/openid"
)

// DefaultClockSkewSeconds is how far the provider's clock may be from ours.
const DefaultClockSkewSeconds = openid.DefaultClockSkewSeconds

// Settings are the provider's config keys.
type Settings = openid.Settings

// URLs are the provider's endpoints.
type URLs = openid.URLs

// ClaimNames say which claims hold each part of an identity.
type ClaimNames = openid.ClaimNames

// Claims are what the provider says about a person.
type Claims = openid.Claims

// Dialect is how a particular provider departs from the standard.
type Dialect = openid.Dialect

// CheckBaseURL requires a secure URL that a path can be added to.
func CheckBaseURL(at config.Cursor, target string) { openid.CheckBaseURL(at, target) }

// CheckScopes requires each item to be exactly one scope.
func CheckScopes(at config.Cursor, scopes []string) { openid.CheckScopes(at, scopes) }
