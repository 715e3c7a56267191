// Package ldap forwards to the LDAP provider.
//
// Deprecated: This package exists only so that programs written against release 1 still compile. Get a provider's
// settings from authenticator.Kinds instead.
package ldap

import "github.com/sekisho/sekisho/services/authenticator/internal/providers/ldap"

// Settings are the provider's config keys.
type Settings = ldap.Settings

// Attributes say which attributes of an entry hold each part of an identity.
type Attributes = ldap.Attributes

// Groups says how to find a person's groups.
type Groups = ldap.Groups
