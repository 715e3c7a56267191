// Package allowall forwards to the allow-all provider.
//
// Deprecated: This package exists only so that programs written against release 1 still compile. Get a provider's
// settings from authenticator.Kinds instead.
package allowall

import "github.com/sekisho/sekisho/services/authenticator/internal/providers/allowall"

// Settings are the provider's config keys.
type Settings = allowall.Settings
