package authenticator_test

import (
	"context"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/fault"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	"github.com/sekisho/sekisho/services/authenticator"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// rotatingProvider replaces the token, and then hangs.
type rotatingProvider struct{ calls int }

func (*rotatingProvider) Check(config.Cursor, config.IdentityProvider, *config.Config) {}

func (*rotatingProvider) RecheckSupport() config.RecheckSupport { return config.RecheckWithToken }

func (r *rotatingProvider) Open(provider.Env) (provider.Provider, error) {
	return provider.Provider{RecheckWithToken: r}, nil
}

func (r *rotatingProvider) RecheckWithToken(ctx context.Context, _ string, _ []byte, replace func([]byte)) (provider.Identity, error) {
	r.calls++
	replace([]byte("successor"))
	<-ctx.Done()
	return provider.Identity{}, ctx.Err()
}

func TestASuccessorIsReturnedBeforeTheCallersDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rotating := &rotatingProvider{}
		const text = "oauthConfig: {identityProviders: [{name: sso, provider: {kind: K, recheck: true}}]}"
		cfg, err := config.Parse("c.yaml", []byte(text), config.ProviderKinds{"K": func() config.ProviderSettings { return rotating }})
		require.NoError(t, err)
		var log strings.Builder
		service := authenticator.New(slog.New(slog.NewTextHandler(&log, nil)))
		apply, err := service.Prepare(cfg)
		require.NoError(t, err)
		apply()
		req := &authnv1.RecheckWithTokenRequest{Identity: "sso:7", UpstreamToken: []byte("first")}

		for range 3 {
			ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
			reply, err := service.RecheckWithToken(ctx, req)
			require.NoError(t, err)
			require.NoError(t, ctx.Err())
			cancel()
			assert.Equal(t, "successor", string(reply.GetUpstreamToken()))
			assert.Equal(t, fault.ProviderUnavailable, reply.GetFailureReason())
		}
		assert.Equal(t, 1, strings.Count(log.String(), "\n"), "an outage is logged once a minute")

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err = service.RecheckWithToken(ctx, req)
		assert.True(t, fault.Is(err, fault.ProviderUnavailable), err)
		assert.Equal(t, 3, rotating.calls, "a token is not spent when its successor might be lost")
	})
}
