// Package basicauth forwards to the basic authentication provider.
//
// Deprecated: This package exists only so that programs written against release 1 still compile. Get a provider's
// settings from authenticator.Kinds instead.
package basicauth

import "github.com/sekisho/sekisho/services/authenticator/internal/providers/basicauth"

// Settings are the provider's config keys.
type Settings = basicauth.Settings
