package authenticator_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/status"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/names"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	"github.com/sekisho/sekisho/services/authenticator"
	"github.com/sekisho/sekisho/services/authenticator/internal/providers/htpasswd"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// scripted is a provider that is down, or else says what it is told to.
type scripted struct {
	said provider.Identity
	down bool
}

func (*scripted) Check(config.Cursor, config.IdentityProvider, *config.Config) {}

func (s *scripted) Open(provider.Env) (provider.Provider, error) {
	return provider.Provider{Password: s, Recheck: s}, nil
}

func (s *scripted) Recheck(ctx context.Context, id string) (provider.Identity, error) {
	return s.CheckPassword(ctx, id, nil)
}

func (s *scripted) CheckPassword(ctx context.Context, _ string, _ []byte) (provider.Identity, error) {
	if _, bounded := ctx.Deadline(); s.down || !bounded {
		return provider.Identity{}, errors.New("private detail")
	}
	return s.said, nil
}

const (
	staff  = "{name: staff, challenge: true, login: true, provider: {kind: HTPasswdPasswordIdentityProvider, file: users}},"
	anyone = "{name: anyone, challenge: true, provider: {kind: AllowAllPasswordIdentityProvider}},"
	web    = "{name: web, login: true, provider: {kind: AllowAllPasswordIdentityProvider}},"
	nobody = "{name: nobody, challenge: true, provider: {kind: DenyAllPasswordIdentityProvider}},"
	down   = "{name: down, challenge: true, provider: {kind: Down}},"

	basic = authnv1.Channel_CHANNEL_CHALLENGE
	form  = authnv1.Channel_CHANNEL_LOGIN_FORM
)

func configure(t *testing.T, providers string, said provider.Identity) *config.Config {
	t.Helper()
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "users"), []byte("ann:{SHA}6UJOfiqIYKDTGYp5TpQiLXoQg9I="), 0o600))
	kinds := authenticator.Kinds()
	kinds["Down"] = func() config.ProviderSettings { return &scripted{down: true} }
	kinds["Scripted"] = func() config.ProviderSettings { return &scripted{said: said} }
	cfg, err := config.Parse(filepath.Join(dir, "c.yaml"), []byte("oauthConfig: {identityProviders: ["+providers+"]}"), kinds)
	require.NoError(t, err)
	return cfg
}

func start(t *testing.T, providers string, said provider.Identity) *authenticator.Service {
	t.Helper()
	service := authenticator.New(slog.New(slog.DiscardHandler))
	apply, err := service.Prepare(configure(t, providers, said))
	require.NoError(t, err)
	apply()
	return service
}

func login(channel authnv1.Channel, named, user, password string) *authnv1.AuthenticateRequest {
	return &authnv1.AuthenticateRequest{
		Channel: channel, Provider: named, Password: &authnv1.Password{Username: []byte(user), Password: []byte(password)},
	}
}

func TestAuthenticate(t *testing.T) {
	right, wrong := login(basic, "", "ann", "secret12"), login(basic, "", "ann", "wrong")
	for name, test := range map[string]struct {
		providers string
		req       *authnv1.AuthenticateRequest
		want      string
	}{
		"no providers":           {"", right, "CREDENTIALS_REJECTED"},
		"first to accept wins":   {nobody + staff + anyone, right, "staff:ann"},
		"rejection passes on":    {staff + anyone, wrong, "anyone:ann"},
		"all reject":             {staff + nobody, wrong, "CREDENTIALS_REJECTED"},
		"outage passes on":       {down + staff, right, "staff:ann"},
		"outage, then rejection": {down + staff, wrong, "PROVIDER_UNAVAILABLE"},
		"rejection, then outage": {staff + down, wrong, "PROVIDER_UNAVAILABLE"},
		"only challengers":       {web + staff, wrong, "CREDENTIALS_REJECTED"},
		"only the one named":     {anyone + staff, login(basic, "staff", "ann", "wrong"), "CREDENTIALS_REJECTED"},
		"named, no challenge":    {staff + web, login(basic, "web", "ann", "x"), "web:ann"},
		"unknown name":           {anyone, login(basic, "other", "ann", "x"), "PROVIDER_UNKNOWN"},
		"form":                   {staff + web, login(form, "web", "ann", "x"), "web:ann"},
		"form needs login":       {anyone, login(form, "anyone", "ann", "x"), "PROVIDER_UNKNOWN"},
		"form needs a name":      {web, login(form, "", "ann", "x"), "PROVIDER_UNKNOWN"},
		"empty password":         {down + anyone, login(basic, "", "ann", ""), "CREDENTIALS_REJECTED"},
		"no credentials":         {anyone, &authnv1.AuthenticateRequest{Channel: basic}, "CREDENTIALS_REJECTED"},
		"blank name":             {anyone, login(basic, "", " \t", "x"), "CREDENTIALS_REJECTED"},
		"name trimmed, encoded":  {anyone, login(basic, "", " a:b ", "x"), "anyone:b64:YTpi"},
	} {
		t.Run(name, func(t *testing.T) {
			reply, err := start(t, test.providers, provider.Identity{}).Authenticate(t.Context(), test.req)
			got := names.Identity(reply.GetIdentity().GetProvider(), reply.GetIdentity().GetId())
			if err != nil {
				got = fault.From(err).Reason.Code()
				assert.NotContains(t, status.Convert(err).Message(), "private")
			}
			assert.Equal(t, test.want, got)
		})
	}
}

func prove(t *testing.T, settings string, said provider.Identity) (*commonv1.ProvenIdentity, error) {
	t.Helper()
	service := start(t, "{name: idp, challenge: true, mappingMethod: lookup, provider: {kind: Scripted, "+settings+"}}", said)
	reply, err := service.Authenticate(t.Context(), login(basic, "", "ann", "x"))
	return reply.GetIdentity(), err
}

func TestWhatAProviderSaysIsCleaned(t *testing.T) {
	got, err := prove(t, "", provider.Identity{ID: "1", FullName: "A\x1b\xff" + strings.Repeat("é", 999), Email: "a\n@b", EmailVerified: true})
	require.NoError(t, err)
	assert.True(t, strings.HasPrefix(got.GetFullName(), "A\uFFFDé"))
	assert.LessOrEqual(t, len(got.GetFullName()), names.MaxBytes)
	assert.Empty(t, got.GetEmail())
	assert.False(t, got.GetEmailVerified())
	assert.Nil(t, got.GetGroups())
	assert.Equal(t, commonv1.MappingMethod_MAPPING_METHOD_LOOKUP, got.GetMappingMethod())

	for _, said := range []provider.Identity{
		{}, {ID: strings.Repeat("a", names.MaxBytes+1)}, {ID: "1", PreferredUsername: "\xff"},
		{ID: "1", Groups: make([]string, names.MaxGroups+1), GroupsKnown: true},
	} {
		_, err := prove(t, "", said)
		assert.True(t, fault.Is(err, fault.IdentityRefused), err)
	}
}

func TestGroups(t *testing.T) {
	said := provider.Identity{ID: "1", GroupsKnown: true, Groups: []string{"b", "a", "b", "", "a/b", "system:masters", "tem:x"}}
	for settings, want := range map[string][]string{
		"": {"idp:a", "idp:b", "idp:tem:x"}, "groupPrefix: ''": {"a", "b", "tem:x"}, "groupPrefix: sys": {"sysa", "sysb"},
	} {
		got, err := prove(t, settings, said)
		require.NoError(t, err)
		assert.Equal(t, want, got.GetGroups().GetNames(), settings)
	}
}

func TestBadReloadNamesTheKeyAndChangesNothing(t *testing.T) {
	service := start(t, anyone, provider.Identity{})
	_, err := service.Prepare(configure(t, strings.Replace(staff, "users", "absent", 1), provider.Identity{}))
	require.ErrorContains(t, err, "c.yaml:1: oauthConfig.identityProviders[0].provider.file: open ")
	_, err = service.Authenticate(t.Context(), login(basic, "", "bob", "x"))
	require.NoError(t, err)
}

func TestAMissingUsersFileStartsAReloadWhenItComes(t *testing.T) {
	cfg := configure(t, strings.Replace(staff, "users", "later", 1), provider.Identity{})
	_, err := authenticator.New(slog.New(slog.DiscardHandler)).Prepare(cfg)
	require.Error(t, err)
	assert.False(t, cfg.Files.Changed())
	require.NoError(t, os.WriteFile(cfg.OAuth.IdentityProviders[0].Provider.Settings.(*htpasswd.Settings).File.Path, nil, 0o600))
	assert.True(t, cfg.Files.Changed())
}

func TestAloneTakesAPasswordThatTheServerWouldNot(t *testing.T) {
	const sso = "{name: sso, login: true, provider: {kind: OpenIDIdentityProvider, issuer: 'https://127.0.0.1', clientID: a, clientSecret: b}}"
	_, described, err := authenticator.Alone(configure(t, sso, provider.Identity{}), "sso", slog.New(slog.DiscardHandler))
	require.NoError(t, err)
	assert.True(t, described.GetTakesPassword())
}

func TestRecheckWantsTheSameIdentity(t *testing.T) {
	service := start(t, "{name: idp, provider: {kind: Scripted}},"+down, provider.Identity{ID: "a:b"})
	reply, err := service.RecheckIdentity(t.Context(), &authnv1.RecheckIdentityRequest{Identity: "idp:b64:YTpi"})
	require.NoError(t, err)
	assert.Equal(t, "b64:YTpi", reply.GetIdentity().GetId())
	for identity, want := range map[string]fault.Reason{
		"idp:other": fault.CredentialsRejected, "down:ann": fault.ProviderUnavailable, "gone:ann": fault.ProviderUnknown,
	} {
		_, err := service.RecheckIdentity(t.Context(), &authnv1.RecheckIdentityRequest{Identity: identity})
		assert.True(t, fault.Is(err, want), "%s: %v", identity, err)
	}
}

func TestALoginPageNeedsLogin(t *testing.T) {
	const sso = "provider: {kind: OpenIDIdentityProvider, clientID: a, clientSecret: b, claims: {id: [sub]}, " +
		"urls: {authorize: 'https://sso.test/authorize', token: 'https://sso.test/token'}}"
	service := start(t, "{name: web, login: true, "+sso+"}, {name: cli, challenge: true, "+sso+"}", provider.Identity{})
	begun, err := service.BeginLogin(t.Context(), &authnv1.BeginLoginRequest{Flow: &authnv1.Flow{Provider: "web"}})
	require.NoError(t, err)
	assert.Contains(t, begun.GetUrl(), "https://sso.test/authorize?")
	_, err = service.BeginLogin(t.Context(), &authnv1.BeginLoginRequest{Flow: &authnv1.Flow{Provider: "cli"}})
	assert.True(t, fault.Is(err, fault.ProviderUnknown), err)
	_, err = service.FinishLogin(t.Context(), &authnv1.FinishLoginRequest{Flow: &authnv1.Flow{Provider: "cli"}})
	assert.True(t, fault.Is(err, fault.ProviderUnknown), err)
}

func TestListProviders(t *testing.T) {
	service := start(t, staff+web+anyone, provider.Identity{})
	var pages []string
	for req := (&authnv1.ListProvidersRequest{PageSize: 2}); len(pages) == 0 || req.GetPageToken() != ""; {
		page, err := service.ListProviders(t.Context(), req)
		require.NoError(t, err)
		var listed []string
		for _, p := range page.GetProviders() {
			listed = append(listed, fmt.Sprintf("%s %t %t", p.GetName(), p.GetChallenge(), p.GetLogin()))
		}
		pages, req.PageToken = append(pages, strings.Join(listed, ", ")), page.GetNextPageToken()
	}
	assert.Equal(t, []string{"staff true true, web false true", "anyone true false"}, pages)
	_, err := service.ListProviders(t.Context(), &authnv1.ListProvidersRequest{PageToken: "gone"})
	assert.True(t, fault.Is(err, fault.InvalidArgument), err)
}
