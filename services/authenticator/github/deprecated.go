// Package github forwards to the GitHub provider.
//
// Deprecated: This package exists only so that programs written against release 1 still compile. Get a provider's
// settings from authenticator.Kinds instead.
package github

import "github.com/sekisho/sekisho/services/authenticator/internal/providers/github"

// Settings are the provider's config keys.
type Settings = github.Settings
