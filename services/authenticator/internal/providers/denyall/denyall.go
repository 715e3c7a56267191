// Package denyall is the provider that rejects every password. A config that lists no provider gets this one.
package denyall

import (
	"context"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// Settings has no keys.
type Settings struct{}

// Check implements provider.Settings.
func (*Settings) Check(config.Cursor, config.IdentityProvider, *config.Config) {}

// Open implements provider.Settings.
func (s *Settings) Open(provider.Env) (provider.Provider, error) {
	return provider.Provider{Password: s}, nil
}

// CheckPassword rejects every password.
func (*Settings) CheckPassword(context.Context, string, []byte) (provider.Identity, error) {
	return provider.Identity{}, provider.ErrRejected
}
