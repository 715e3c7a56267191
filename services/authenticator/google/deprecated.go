// Package google forwards to the Google provider.
//
// Deprecated: This package exists only so that programs written against release 1 still compile. Get a provider's
// settings from authenticator.Kinds instead.
package google

import "github.com/sekisho/sekisho/services/authenticator/internal/providers/google"

// Settings are the provider's config keys.
type Settings = google.Settings
