package openidprovider

import (
	"net/http"
	"os"
	"slices"
	"sync"
	"testing"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
	"k8s.io/apiserver/pkg/apis/apiserver"
	kubeoidc "k8s.io/apiserver/plugin/pkg/authenticator/token/oidc"

	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestProviderClients(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(testing.TB, h.Setup) *h.Server{"one process": h.Start, "apart": h.StartApart} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := start(t, h.Setup{Config: clientsConfig})
			for _, client := range []string{"rs256", "es256"} {
				t.Run(client+" code and refresh", func(t *testing.T) { testCodeAndRefresh(t, s, client) })
				t.Run(client+" machine", func(t *testing.T) { testClientCredentials(t, s, client) })
				t.Run(client+" kubernetes", func(t *testing.T) { testKubernetesAuthenticator(t, s, client) })
			}
			if name != "apart" {
				t.Run("devices", func(t *testing.T) { testDeviceFlow(t, s) })
			}
			t.Run("users who have left", func(t *testing.T) { testUsersWhoHaveLeft(t, s) })
		})
	}
}

func TestSecretsStayOutOfURLs(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{})
	app := h.NewApp(t, s, nil)
	token := h.IssuedTokens(t, app.Redeem(t, app.AuthorizeCode(t, "admin"))).Access
	post := func(path, inURL string) h.Response {
		form := h.Values("client_id", app.Name, "client_secret", app.Secret, "grant_type", "client_credentials", "token", token)
		query := h.Values(inURL, form.Get(inURL))
		form.Del(inURL)
		return s.Do(t, h.Request{Path: path, Query: query, Form: form})
	}
	for _, path := range []string{"/oauth/token", "/oauth/device", "/oauth/introspect", "/oauth/revoke"} {
		require.Equal(t, "invalid_request", post(path, "client_secret").OAuthError(t, http.StatusBadRequest), path)
	}
	require.Equal(t, "invalid_request", post("/oauth/introspect", "token").OAuthError(t, http.StatusBadRequest))
	require.Equal(t, true, h.Decode[map[string]any](t, post("/oauth/introspect", "client_id"), http.StatusOK)["active"])
	require.Equal(t, http.StatusOK, post("/oauth/revoke", "token").Status)
	require.False(t, s.Accepts(t, token))
}

func TestAClientFollowsReplacedKeys(t *testing.T) {
	t.Parallel()
	s := h.StartApart(t, h.Setup{Config: clientsConfig})
	p := newRelyingParty(t, s, "rs256")
	old := p.signIn(t)
	replace := h.CLI(t, "keys", "replace", "--data-dir", string(s.Dir))
	withoutFlags := replace.Run(t)
	require.Equal(t, 2, withoutFlags.Code, withoutFlags.Stderr)
	require.Contains(t, withoutFlags.Stderr, "signing cookies")
	replace.With("--signing").Output(t)
	p.signIn(t)
	_, err := p.provider.Verifier(&oidc.Config{ClientID: "rs256"}).Verify(p.ctx, old.rawID)
	require.ErrorContains(t, err, "signature")
	require.True(t, slices.ContainsFunc(s.AuditLines(t), func(line h.AuditLine) bool { return line["action"] == "ReplaceKeys" && line["actor"] == "system:admin" }))
}

func testCodeAndRefresh(t *testing.T, s *h.Server, client string) {
	t.Helper()
	p, verifier := newRelyingParty(t, s, client, "profile", "groups", oidc.ScopeOfflineAccess), oauth2.GenerateVerifier()
	answer := p.withLogin(t, "code_challenge", oauth2.S256ChallengeFromVerifier(verifier), "code_challenge_method", "S256")
	first := p.redeem(t, answer, oauth2.VerifierOption(verifier))
	require.Equal(t, s.Self(t, s.Token(t, p.user)).Metadata.UID, first.id.Subject)
	require.Equal(t, p.user, first.claims["preferred_username"])
	require.Equal(t, http.StatusForbidden, s.Do(t, h.Request{Path: h.SelfPath, Token: first.AccessToken}).Status)

	inURL := h.Values("grant_type", "refresh_token", "refresh_token", first.RefreshToken)
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		r := s.Do(t, h.Request{Method: method, Path: "/oauth/token", Query: inURL, User: client, Password: clientSecret})
		require.Equal(t, "invalid_request", r.OAuthError(t, http.StatusBadRequest))
	}

	token, err := p.refresh(first)
	require.NoError(t, err)
	second := p.verify(t, token)
	require.NotEqual(t, first.RefreshToken, second.RefreshToken)
	third, err := p.refresh(second)
	require.NoError(t, err)
	_, err = p.refresh(first)
	requireOAuthError(t, "invalid_grant", err)
	r := s.Do(t, h.Request{Path: "/oauth/userinfo", Token: third.AccessToken})
	require.Equal(t, http.StatusUnauthorized, r.Status)
	require.Equal(t, `Bearer error="invalid_token"`, r.Header.Get("WWW-Authenticate"))
}

func testClientCredentials(t *testing.T, s *h.Server, client string) {
	t.Helper()
	p := newRelyingParty(t, s, client)
	config := clientcredentials.Config{ClientID: client, ClientSecret: clientSecret, TokenURL: p.oauth.Endpoint.TokenURL}
	token, err := config.Token(p.ctx)
	require.NoError(t, err)
	r := s.Do(t, h.Request{Path: "/oauth/introspect", Form: h.Values("token", token.AccessToken), User: client, Password: clientSecret})
	require.Equal(t, "system:client:"+client, h.Decode[map[string]any](t, r, http.StatusOK)["username"])
	require.Equal(t, "insufficient_scope", s.Do(t, h.Request{Path: "/oauth/userinfo", Token: token.AccessToken}).OAuthError(t, http.StatusForbidden))
	config.Scopes = []string{oidc.ScopeOpenID}
	_, err = config.Token(p.ctx)
	requireOAuthError(t, "invalid_scope", err)
}

func testKubernetesAuthenticator(t *testing.T, s *h.Server, client string) {
	t.Helper()
	kube, err := kubeoidc.New(t.Context(), kubeoidc.Options{
		Client: s.HTTP(t), SupportedSigningAlgs: []string{oidc.RS256, oidc.ES256},
		JWTAuthenticator: apiserver.JWTAuthenticator{
			Issuer: apiserver.Issuer{URL: s.URL, Audiences: []string{client}},
			ClaimMappings: apiserver.ClaimMappings{
				Username: apiserver.PrefixedClaimOrExpression{Claim: "preferred_username", Prefix: new("sekisho:")},
				Groups:   apiserver.PrefixedClaimOrExpression{Claim: "groups", Prefix: new("")},
			},
		},
	})
	require.NoError(t, err)
	h.Await(t, "the authenticator's discovery", func() bool { return kube.HealthCheck() == nil })

	p := newRelyingParty(t, s, client, "profile", "groups")
	group := &mapperv1.Group{Metadata: &commonv1.ObjectMeta{Name: h.Unique("group")}, Users: []string{p.user}}
	_, err = s.Mapper(t).CreateGroup(t.Context(), &mapperv1.CreateGroupRequest{Group: group})
	require.NoError(t, err)
	who, ok, err := kube.AuthenticateToken(t.Context(), p.signIn(t).rawID)
	require.NoError(t, err)
	require.True(t, ok)
	require.Equal(t, "sekisho:"+p.user, who.User.GetName())
	require.Equal(t, []string{group.GetMetadata().GetName()}, who.User.GetGroups())

	p.oauth.ClientID = map[string]string{"rs256": "es256", "es256": "rs256"}[client]
	_, ok, _ = kube.AuthenticateToken(t.Context(), p.signIn(t).rawID)
	require.False(t, ok, "another client's ID token")
}

// testDeviceFlow runs its devices together, since x/oauth2 waits five seconds before it polls.
func testDeviceFlow(t *testing.T, s *h.Server) {
	t.Helper()
	var polls sync.WaitGroup
	var checks []func()
	for client, button := range map[string]string{"tv": "approve", "es256": "approve", "rs256": "deny"} {
		p := newRelyingParty(t, s, client, "profile", oidc.ScopeOfflineAccess)
		if client == "tv" {
			p.oauth.ClientSecret = ""
		}
		device, err := p.oauth.DeviceAuth(p.ctx, oauth2.SetAuthURLParam("client_secret", p.oauth.ClientSecret))
		require.NoError(t, err)
		page := p.Follow(t, p.LogIn(t, device.VerificationURIComplete, p.user))
		require.Contains(t, page.Body, device.UserCode)
		forged := p.Submit(t, page, "user_code", device.UserCode, "approve", "true", "csrf", "wrong")
		consent := p.Submit(t, forged, "user_code", device.UserCode)
		require.Contains(t, consent.Body, oidc.ScopeOfflineAccess)
		require.Equal(t, http.StatusOK, p.Submit(t, consent, button, "true").Status)

		var token *oauth2.Token
		polls.Go(func() { token, err = p.oauth.DeviceAccessToken(p.ctx, device) })
		checks = append(checks, func() {
			if button == "deny" {
				requireOAuthError(t, "access_denied", err)
				return
			}
			require.NoError(t, err)
			got := p.verify(t, token)
			require.Equal(t, p.user, got.claims["preferred_username"])
			_, err = p.refresh(got)
			require.NoError(t, err)
		})
	}
	polls.Wait()
	for _, check := range checks {
		check()
	}
}

func testUsersWhoHaveLeft(t *testing.T, s *h.Server) {
	t.Helper()
	for _, leave := range []func(user string){
		func(user string) {
			_, err := s.Mapper(t).DisableUser(t.Context(), &mapperv1.DisableUserRequest{Name: user})
			require.NoError(t, err)
		},
		func(string) { require.NoError(t, os.WriteFile(s.UsersFile(), nil, 0o600)) },
	} {
		p := newRelyingParty(t, s, "rs256", oidc.ScopeOfflineAccess)
		got := p.signIn(t)
		leave(p.user)
		_, err := p.refresh(got)
		requireOAuthError(t, "invalid_grant", err)
		require.False(t, s.Accepts(t, got.AccessToken))
	}
}
