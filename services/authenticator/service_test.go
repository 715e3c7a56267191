package authenticator_test

import (
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/paging"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	"github.com/sekisho/sekisho/services/authenticator"
	"github.com/sekisho/sekisho/services/authenticator/internal/providers/htpasswd"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

func TestBadReloadNamesTheKeyAndChangesNothing(t *testing.T) {
	service := newService(t, anyone)
	missingFile := parseConfig(t, strings.Replace(staff, "users", "absent", 1), provider.Identity{})

	_, err := service.Prepare(missingFile)
	require.ErrorContains(t, err, "c.yaml:1: oauthConfig.identityProviders[0].provider.file: open ")

	_, err = service.Authenticate(t.Context(), passwordRequest(challenge, "", "bob", "x"))
	require.NoError(t, err)
}

func TestCreatingAMissingHtpasswdFileTriggersAReload(t *testing.T) {
	cfg := parseConfig(t, strings.Replace(staff, "users", "later", 1), provider.Identity{})
	_, err := authenticator.New(slog.New(slog.DiscardHandler)).Prepare(cfg)
	require.Error(t, err)
	assert.False(t, cfg.Files.Changed())

	settings := cfg.OAuth.IdentityProviders[0].Provider.Settings.(*htpasswd.Settings)
	require.NoError(t, os.WriteFile(settings.File.Path, nil, 0o600))
	assert.True(t, cfg.Files.Changed())
}

func TestAloneTakesAPasswordEvenWithoutChallenge(t *testing.T) {
	const entry = "{name: sso, login: true, provider: " +
		"{kind: OpenIDIdentityProvider, issuer: 'https://127.0.0.1', clientID: a, clientSecret: b}}"
	cfg := parseConfig(t, entry, provider.Identity{})
	_, description, err := authenticator.Alone(cfg, "sso", slog.New(slog.DiscardHandler))
	require.NoError(t, err)
	assert.True(t, description.GetTakesPassword())
}

func TestRecheckRequiresTheSameIdentity(t *testing.T) {
	service := newServiceWithFake(t, "{name: idp, provider: {kind: Fake}},"+down, provider.Identity{ID: "a:b"})
	resp, err := service.RecheckIdentity(t.Context(), &authnv1.RecheckIdentityRequest{Identity: "idp:b64:YTpi"})
	require.NoError(t, err)
	assert.Equal(t, "b64:YTpi", resp.GetIdentity().GetId())

	wantByIdentity := map[string]fault.Reason{
		"idp:other": fault.CredentialsRejected,
		"down:ann":  fault.ProviderUnavailable,
		"gone:ann":  fault.ProviderUnknown,
	}
	for identity, want := range wantByIdentity {
		_, err := service.RecheckIdentity(t.Context(), &authnv1.RecheckIdentityRequest{Identity: identity})
		assert.True(t, fault.Is(err, want), "%s: %v", identity, err)
	}
}

func TestARedirectLoginNeedsTheLoginKey(t *testing.T) {
	const sso = "provider: {kind: OpenIDIdentityProvider, clientID: a, clientSecret: b, claims: {id: [sub]}, " +
		"urls: {authorize: 'https://sso.test/authorize', token: 'https://sso.test/token'}}"
	service := newService(t, "{name: web, login: true, "+sso+"}, {name: cli, challenge: true, "+sso+"}")

	resp, err := service.BeginLogin(t.Context(), &authnv1.BeginLoginRequest{Flow: &authnv1.Flow{Provider: "web"}})
	require.NoError(t, err)
	assert.Contains(t, resp.GetUrl(), "https://sso.test/authorize?")

	_, err = service.BeginLogin(t.Context(), &authnv1.BeginLoginRequest{Flow: &authnv1.Flow{Provider: "cli"}})
	assert.True(t, fault.Is(err, fault.ProviderUnknown), err)
	_, err = service.FinishLogin(t.Context(), &authnv1.FinishLoginRequest{Flow: &authnv1.Flow{Provider: "cli"}})
	assert.True(t, fault.Is(err, fault.ProviderUnknown), err)
}

func TestListProviders(t *testing.T) {
	service := newService(t, staff+web+anyone)
	fetch := func(pageToken string) (*authnv1.ListProvidersResponse, error) {
		return service.ListProviders(t.Context(), &authnv1.ListProvidersRequest{PageSize: 2, PageToken: pageToken})
	}
	var pages [][]string
	for page, err := range paging.Pages(fetch) {
		require.NoError(t, err)
		var items []string
		for _, p := range page.GetProviders() {
			items = append(items, fmt.Sprintf("%s challenge=%t login=%t", p.GetName(), p.GetChallenge(), p.GetLogin()))
		}
		pages = append(pages, items)
	}
	assert.Equal(t, [][]string{
		{"staff challenge=true login=true", "web challenge=false login=true"},
		{"anyone challenge=true login=false"},
	}, pages)

	_, err := fetch("gone")
	assert.True(t, fault.Is(err, fault.InvalidArgument), err)
}
