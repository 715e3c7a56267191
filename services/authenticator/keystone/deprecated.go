// Package keystone forwards to the Keystone provider.
//
// Deprecated: This package exists only so that programs written against release 1 still compile. Get a provider's
// settings from authenticator.Kinds instead.
package keystone

import "github.com/sekisho/sekisho/services/authenticator/internal/providers/keystone"

// Settings are the provider's config keys.
type Settings = keystone.Settings
