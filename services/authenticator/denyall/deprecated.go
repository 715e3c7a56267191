// Package denyall forwards to the deny-all provider.
//
// Deprecated: This package exists only so that programs written against release 1 still compile. Get a provider's
// settings from authenticator.Kinds instead.
package denyall

import "github.com/sekisho/sekisho/services/authenticator/internal/providers/denyall"

// Settings are the provider's config keys.
type Settings = denyall.Settings
