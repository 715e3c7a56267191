package htpasswd

import "github.com/sekisho/sekisho/services/authenticator/internal/providers/htpasswd"

// Settings are the htpasswd provider's config keys.
//
// Deprecated: This alias exists only so that programs written against release 1 still compile. Get a provider's
// settings from authenticator.Kinds instead.
type Settings = htpasswd.Settings
