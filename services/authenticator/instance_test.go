package authenticator

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/telemetry"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// The clock in these tests is synctest's, so the durations are exact.

// passwordCheckerFunc is a provider.PasswordChecker that ignores the credentials.
type passwordCheckerFunc func(context.Context) (provider.Identity, error)

func (f passwordCheckerFunc) CheckPassword(ctx context.Context, _ string, _ []byte) (provider.Identity, error) {
	return f(ctx)
}

func passwordInstance(name string, check passwordCheckerFunc) *instance {
	return &instance{
		Provider: provider.Provider{Password: check},
		entry:    config.IdentityProvider{Name: name},
		log:      slog.New(slog.DiscardHandler),
	}
}

func hang(ctx context.Context) (provider.Identity, error) {
	<-ctx.Done()
	return provider.Identity{}, ctx.Err()
}

func crash(context.Context) (provider.Identity, error) { panic("bad reply") }

func accept(context.Context) (provider.Identity, error) { return provider.Identity{ID: "ann"}, nil }

var annsLogin = &authnv1.AuthenticateRequest{
	Password: &authnv1.Password{Username: []byte("ann"), Password: []byte("x")},
}

func TestHungProvidersOnlyDelayTheNext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		candidates := []*instance{
			passwordInstance("first", hang),
			passwordInstance("second", hang),
			passwordInstance("panics", crash),
			passwordInstance("works", accept),
		}
		// By the second login, the two that hang are known to be down.
		for _, wantDelay := range []time.Duration{2 * headStart, 2 * headStart / 10} {
			start := time.Now()
			result := firstToAccept(t.Context(), candidates, annsLogin)
			require.NoError(t, result.err)
			assert.Equal(t, "works", result.identity.GetProvider())
			assert.Equal(t, wantDelay, time.Since(start))

			time.Sleep(2 * providerTimeout)
			assert.False(t, candidates[0].describe().GetHealthy())
		}
	})
}

func TestLoginsDoNotPileUpOnOneProvider(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hung := passwordInstance("hung", hang)
		var logins sync.WaitGroup
		for range maxInFlight {
			logins.Go(func() {
				result := hung.login(t.Context(), annsLogin)
				assert.True(t, fault.Is(result.err, fault.ProviderUnavailable))
			})
		}
		synctest.Wait()

		oneTooMany := hung.login(t.Context(), annsLogin)
		require.ErrorContains(t, oneTooMany.err, "200 logins are waiting")
		logins.Wait()
	})
}

func TestAProviderIsProbedUntilItAnswersAndClosedAfterADelay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var probes, closes atomic.Int32
		p := passwordInstance("late", hang)
		p.Close = func() { closes.Add(1) }
		p.Probe = func(context.Context) error {
			if probes.Add(1) < 3 {
				return errors.New("down")
			}
			return nil
		}
		ctx, stop := context.WithCancel(t.Context())
		go p.run(ctx)
		synctest.Wait()
		assert.False(t, p.describe().GetHealthy())
		time.Sleep(time.Hour)
		assert.True(t, p.describe().GetHealthy())
		assert.EqualValues(t, 3, probes.Load())

		stop()
		synctest.Wait()
		assert.Zero(t, closes.Load(), "logins may still be in flight")
		time.Sleep(2 * providerTimeout)
		assert.EqualValues(t, 1, closes.Load())
	})
}

func TestTheWaitBetweenProbesDoublesUpToAMinute(t *testing.T) {
	wantByFailures := map[int]time.Duration{
		1:    time.Second,
		2:    2 * time.Second,
		6:    32 * time.Second,
		7:    time.Minute,
		1000: time.Minute,
	}
	for failures, want := range wantByFailures {
		assert.Equal(t, want, probePolicy.Backoff(failures), "after %d failures", failures)
	}
}

func TestAReplacedProviderCannotMarkItsSuccessorDown(t *testing.T) {
	service := New(slog.New(slog.DiscardHandler))
	reload := func() {
		apply, err := service.Prepare(&config.Config{})
		require.NoError(t, err)
		apply()
	}
	reload()
	replaced := service.instanceNamed("deny_all")
	reload()

	err := replaced.call(t.Context(), func(context.Context) error { return errors.New("timed out") })
	require.Error(t, err)

	metrics := httptest.NewRecorder()
	telemetry.Handler(false).ServeHTTP(metrics, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	assert.Contains(t, metrics.Body.String(), `provider_up{provider="deny_all"} 1`)
}
