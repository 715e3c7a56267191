package access

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/names"
	"github.com/sekisho/sekisho/internal/pki"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

var seeds = flag.Uint64("seeds", 3, "how many random sequences to play")

// TestNoTokenOutlivesItsSource plays random sequences against the server and a model. After each step, every token
// that was ever issued must be valid exactly if the model says so, and with the model's groups.
func TestNoTokenOutlivesItsSource(t *testing.T) {
	t.Parallel()
	const steps = 150
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			g := newGame(t, seed)
			moves := g.moves()
			for range steps {
				moves[g.random.IntN(len(moves))]()
				g.check()
			}
			require.Greater(t, len(g.issued), 20, "the sequence must have something to check")
		})
	}
}

var (
	people = []string{"ann", "bob", "cat"}
	// The first two are htpasswd files, which are rechecked. The proxy reports groups.
	providers = []string{"one", "two", "proxy"}
)

// game is a server, with what its providers and its records are supposed to hold.
type game struct {
	t      *testing.T
	random *rand.Rand
	server *h.Server
	app    *h.App
	issuer issuerv1.TokenIssuerServiceClient
	mapper mapperv1.IdentityMapperServiceClient

	configured map[string]bool
	// removed has the identities that are not in their provider's file.
	removed map[string]bool
	model   model
	// issued has every access token, and the key that its login has or had in the model.
	issued map[string]string
	// codes are not yet redeemed, by the key of their login.
	codes map[string]h.Response

	backupFile string
	backedUp   model
}

func newGame(t *testing.T, seed uint64) *game {
	t.Helper()
	g := &game{
		t:          t,
		random:     rand.New(rand.NewPCG(seed, 0)),
		configured: map[string]bool{"one": true, "two": true, "proxy": true},
		removed:    map[string]bool{},
		model:      newModel(),
		issued:     map[string]string{},
		codes:      map[string]h.Response{},
	}
	g.server = h.Start(t, h.Setup{Config: g.config(), Files: map[string]string{"one": g.file("one"), "two": g.file("two")}})
	g.app = h.NewApp(t, g.server, nil)
	g.connect()
	return g
}

func (g *game) connect() {
	g.issuer = g.server.Issuer(g.t, pki.Admin)
	g.mapper = g.server.Mapper(g.t)
}

// config schedules no rounds, so that the game knows when each one runs.
func (g *game) config() string {
	settings := map[string]string{
		"one":   "kind: HTPasswdPasswordIdentityProvider, file: one",
		"two":   "kind: HTPasswdPasswordIdentityProvider, file: two",
		"proxy": "kind: RequestHeaderIdentityProvider, headers: [X-User], groupsHeaders: [X-Groups]",
	}
	var entries []string
	for _, name := range providers {
		if g.configured[name] {
			entries = append(entries, fmt.Sprintf("{name: %s, challenge: %t, mappingMethod: add, provider: {%s}}",
				name, name != "proxy", settings[name]))
		}
	}
	return fmt.Sprintf("oauthConfig: {identityProviders: [%s]}\nsekisho: {recheckSeconds: 0, trustedProxies: [127.0.0.1]}",
		strings.Join(entries, ", "))
}

// file always has one account, since an empty file ends nobody.
func (g *game) file(provider string) string {
	text := h.PasswordLine("stays")
	for _, person := range people {
		if !g.removed[provider+":"+person] {
			text += h.PasswordLine(person)
		}
	}
	return text
}

// moves lists each move as many times as its weight. The slow ones are rare.
func (g *game) moves() []func() {
	times := func(weight int, move func()) []func() { return slices.Repeat([]func(){move}, weight) }
	return slices.Concat(
		times(22, g.logIn), times(5, g.refresh), times(4, g.redeemCode),
		times(4, g.removeOrRestoreAccount), times(2, func() { g.recheck(g.pick(providers[:2])) }),
		times(4, g.link), times(1, g.unlink), times(3, g.deleteIdentity),
		times(2, func() { g.setDisabled(true) }), times(5, func() { g.setDisabled(false) }),
		times(1, g.revokeTokens), times(1, g.deleteUser),
		times(2, g.editConfig), times(2, g.backUpOrRestore),
	)
}

// pick returns "" if there is nothing to pick from.
func (g *game) pick(from []string) string {
	if len(from) == 0 {
		return ""
	}
	return from[g.random.IntN(len(from))]
}

func (g *game) pickUser() string { return g.pick(slices.Sorted(maps.Keys(g.model.users))) }

func (g *game) pickIdentity() string { return g.pick(slices.Sorted(maps.Keys(g.model.identities))) }

func (g *game) must(_ any, err error) {
	g.t.Helper()
	require.NoError(g.t, err)
}

func (g *game) check() {
	g.t.Helper()
	for token, key := range g.issued {
		login, live := g.model.logins[key]
		live = live && slices.Contains(login.accessTokens, token) && g.configured[names.ProviderOf(login.identity)]
		review, err := g.issuer.ReviewToken(g.t.Context(), &issuerv1.ReviewTokenRequest{Token: token, Unchecked: true})
		if !live {
			require.True(g.t, fault.Is(err, fault.TokenInvalid), "a token of %s outlives its source: %v", key, err)
			continue
		}
		require.NoError(g.t, err, "a token of %s has ended too soon", key)
		require.Equal(g.t, login.user, review.GetToken().GetPrincipal().GetName())
		require.Equal(g.t, g.model.groupsOf(login.user, g.configured), review.GetGroups(), key)
	}
}

func (g *game) logIn() {
	provider := g.pick(providers)
	person := g.pick(people)
	identity := provider + ":" + person
	if !g.configured[provider] || g.removed[identity] {
		return
	}
	request := h.Challenge(person, h.Password(person), "idp", provider, "client_id", g.app.Name,
		"response_type", "code", "scope", "offline_access")
	var groups []string
	if provider == "proxy" {
		group := g.pick([]string{"dev", "ops"})
		groups = []string{"proxy:" + group}
		request = request.WithHeader("X-User", person, "X-Groups", group)
	}
	user := g.model.logIn(identity, groups)
	g.t.Logf("%s logs in as %q", identity, user)
	response := g.server.Do(g.t, request)
	if user == "" {
		require.NotContains(g.t, response.Header.Get("Location"), "code=")
		return
	}
	tokens := h.IssuedTokens(g.t, g.app.Redeem(g.t, response))
	key := fmt.Sprintf("login %03d, by %s", len(g.issued), identity)
	g.model.logins[key] = login{user: user, identity: identity, refreshToken: tokens.Refresh}
	g.add(key, tokens.Access)
	g.codes[key] = g.server.Do(g.t, request)
}

func (g *game) add(key, accessToken string) {
	login := g.model.logins[key]
	login.accessTokens = slices.Concat(login.accessTokens, []string{accessToken})
	g.model.logins[key] = login
	g.issued[accessToken] = key
}

func (g *game) refresh() {
	key := g.pick(slices.Sorted(maps.Keys(g.model.logins)))
	if key == "" {
		return
	}
	g.t.Logf("%s is refreshed", key)
	login := g.model.logins[key]
	response := g.app.Refresh(g.t, login.refreshToken)
	if !g.configured[names.ProviderOf(login.identity)] || g.removed[login.identity] {
		require.NotEqual(g.t, http.StatusOK, response.Status)
		// The refresh may have brought a round forward, whose end the game must wait for.
		g.recheck(names.ProviderOf(login.identity))
		return
	}
	tokens := h.IssuedTokens(g.t, response)
	login.refreshToken = tokens.Refresh
	g.model.logins[key] = login
	g.add(key, tokens.Access)
}

func (g *game) redeemCode() {
	key := g.pick(slices.Sorted(maps.Keys(g.codes)))
	if key == "" {
		return
	}
	g.t.Logf("a code of %s is redeemed", key)
	response := g.app.Redeem(g.t, g.codes[key])
	delete(g.codes, key)
	if login, live := g.model.logins[key]; !live || !g.configured[names.ProviderOf(login.identity)] {
		require.Equal(g.t, "invalid_grant", response.OAuthError(g.t, http.StatusBadRequest))
		return
	}
	g.add(key, h.IssuedTokens(g.t, response).Access)
}

func (g *game) removeOrRestoreAccount() {
	provider := g.pick(providers[:2])
	identity := provider + ":" + g.pick(people)
	g.removed[identity] = !g.removed[identity]
	g.t.Logf("%s is removed from its file: %t", identity, g.removed[identity])
	g.server.WriteFile(g.t, provider, g.file(provider))
}

func (g *game) recheck(provider string) {
	if !g.configured[provider] {
		return
	}
	g.t.Logf("%s is rechecked", provider)
	g.server.AwaitRecheck(g.t, provider)
	for identity, removed := range g.removed {
		if removed && names.ProviderOf(identity) == provider {
			g.model.endIdentity(identity)
		}
	}
}

func (g *game) link() {
	identity := g.pickIdentity()
	user := g.pickUser()
	if identity == "" || user == "" {
		return
	}
	g.t.Logf("%s is linked to %s", identity, user)
	mapping := &mapperv1.Mapping{Identity: &commonv1.ObjectReference{Name: identity}, User: &commonv1.ObjectReference{Name: user}}
	if g.model.identities[identity].user == "" {
		g.must(g.mapper.CreateMapping(g.t.Context(), &mapperv1.CreateMappingRequest{Mapping: mapping}))
	} else {
		g.must(g.mapper.UpdateMapping(g.t.Context(), &mapperv1.UpdateMappingRequest{Mapping: mapping}))
	}
	g.model.link(identity, user)
}

func (g *game) unlink() {
	identity := g.pickIdentity()
	if g.model.identities[identity].user == "" {
		return
	}
	g.t.Logf("%s is unlinked", identity)
	g.must(g.mapper.DeleteMapping(g.t.Context(), &mapperv1.DeleteMappingRequest{Name: identity}))
	g.model.unlink(identity)
}

func (g *game) deleteIdentity() {
	identity := g.pickIdentity()
	if identity == "" {
		return
	}
	g.t.Logf("%s is deleted", identity)
	g.must(g.mapper.DeleteIdentity(g.t.Context(), &mapperv1.DeleteIdentityRequest{Name: identity}))
	delete(g.model.identities, identity)
	g.model.endIdentity(identity)
}

func (g *game) setDisabled(disabled bool) {
	user := g.pickUser()
	if user == "" {
		return
	}
	g.t.Logf("%s is disabled: %t", user, disabled)
	if disabled {
		g.must(g.mapper.DisableUser(g.t.Context(), &mapperv1.DisableUserRequest{Name: user}))
	} else {
		g.must(g.mapper.EnableUser(g.t.Context(), &mapperv1.EnableUserRequest{Name: user}))
	}
	g.model.setDisabled(user, disabled)
}

func (g *game) revokeTokens() {
	user := g.pickUser()
	if user == "" {
		return
	}
	g.t.Logf("%s has all tokens revoked", user)
	g.must(g.mapper.RevokeUserTokens(g.t.Context(), &mapperv1.RevokeUserTokensRequest{Name: user}))
	g.model.endUser(user)
}

func (g *game) deleteUser() {
	user := g.pickUser()
	if user == "" {
		return
	}
	g.t.Logf("%s is deleted", user)
	g.must(g.mapper.DeleteUser(g.t.Context(), &mapperv1.DeleteUserRequest{Name: user, DeleteIdentities: true}))
	g.model.deleteUser(user)
}

// editConfig takes a provider out, or puts back the one that is out.
func (g *game) editConfig() {
	provider := g.pick(providers)
	if i := slices.IndexFunc(providers, func(name string) bool { return !g.configured[name] }); i >= 0 {
		provider = providers[i]
	}
	g.configured[provider] = !g.configured[provider]
	g.t.Logf("%s is in the config: %t", provider, g.configured[provider])
	g.server.Reconfigure(g.t, g.config())
}

func (g *game) backUpOrRestore() {
	if g.backupFile == "" {
		g.t.Log("a backup is taken")
		g.backupFile = filepath.Join(g.t.TempDir(), "backup.jsonl")
		g.backedUp = g.model.clone()
		h.CLI(g.t, "backup", g.backupFile, "--data-dir", string(g.server.Dir), "--server", g.server.URL).Output(g.t)
		return
	}
	keepTokens := g.random.IntN(2) == 0
	g.t.Logf("the backup is restored, with tokens: %t", keepTokens)
	g.server.Gateway().Stop()
	h.CLI(g.t, "restore", g.backupFile, "--config", g.server.ConfigFile(), "--replace", fmt.Sprint("--keep-tokens=", keepTokens)).Output(g.t)
	g.server.Gateway().Start(g.t)
	g.server.AwaitReady(g.t)
	g.connect()

	g.backupFile = ""
	g.model = g.backedUp
	clear(g.codes)
	if !keepTokens {
		clear(g.model.logins)
	}
}
