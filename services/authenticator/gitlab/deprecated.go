// Package gitlab forwards to the GitLab provider.
//
// Deprecated: This package exists only so that programs written against release 1 still compile. Get a provider's
// settings from authenticator.Kinds instead.
package gitlab

import "github.com/sekisho/sekisho/services/authenticator/internal/providers/gitlab"

// Settings are the provider's config keys.
type Settings = gitlab.Settings
