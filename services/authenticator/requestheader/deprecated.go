// Package requestheader forwards to the request header provider.
//
// Deprecated: This package exists only so that programs written against release 1 still compile. Get a provider's
// settings from authenticator.Kinds instead.
package requestheader

import "github.com/sekisho/sekisho/services/authenticator/internal/providers/requestheader"

// Settings are the provider's config keys.
type Settings = requestheader.Settings
