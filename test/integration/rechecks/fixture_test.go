package rechecks

import (
	"context"
	"encoding/base64"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/internal/rpc"
	"github.com/sekisho/sekisho/internal/store/storetest"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/authenticator"
	"github.com/sekisho/sekisho/services/identitymapper"
	"github.com/sekisho/sekisho/services/tokenissuer"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestMain(m *testing.M) { storetest.Main(m) }

// No round is scheduled, so each one is a test's own. The providers' files are never read.
const configText = `
oauthConfig:
  masterPublicURL: https://login.test
  identityProviders:
  - {name: p, challenge: true, provider: {kind: HTPasswdPasswordIdentityProvider, file: p}}
  - {name: q, challenge: true, provider: {kind: HTPasswdPasswordIdentityProvider, file: q}}
sekisho: {recheckSeconds: 0, adminGroups: [admins]}
`

var (
	errGone = fault.New(fault.CredentialsRejected, "gone")
	errDown = fault.New(fault.ProviderUnavailable, "down")
)

// answerer gives a provider's answer about an identity, which is nil if it is present. times counts from 1.
type answerer func(ctx context.Context, identity string, times int) error

// directory stands in for the authenticator.
type directory struct {
	authnv1.UnimplementedAuthenticatorServiceServer
	mu     sync.Mutex
	answer answerer
	asked  map[string]int
}

// answerWith also starts the counts again.
func (d *directory) answerWith(answer answerer) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.answer = answer
	d.asked = map[string]int{}
}

func (d *directory) timesAsked(identity string) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.asked[identity]
}

func (d *directory) RecheckIdentity(ctx context.Context, req *authnv1.RecheckIdentityRequest) (*authnv1.RecheckIdentityResponse, error) {
	d.mu.Lock()
	d.asked[req.GetIdentity()]++
	times := d.asked[req.GetIdentity()]
	answer := d.answer
	d.mu.Unlock()
	if err := answer(ctx, req.GetIdentity(), times); err != nil {
		return nil, err
	}
	return &authnv1.RecheckIdentityResponse{Identity: proven(req.GetIdentity())}, nil
}

// proven makes everyone an administrator.
func proven(identity string) *commonv1.ProvenIdentity {
	provider, id, _ := strings.Cut(identity, ":")
	return &commonv1.ProvenIdentity{
		Provider:      provider,
		Id:            id,
		Groups:        &commonv1.GroupNames{Names: []string{"admins"}},
		MappingMethod: commonv1.MappingMethod_MAPPING_METHOD_CLAIM,
	}
}

type fixture struct {
	*directory
	t      *testing.T
	prefix string
	server *rpc.Server
	mapper *identitymapper.Service
	// issuer serves the test's calls, and runs no rounds.
	issuer *tokenissuer.Service
	// tokens has each identity's latest token.
	tokens sync.Map
}

// newFixture logs in p:000, p:001 and so on.
func newFixture(t *testing.T, people int) *fixture {
	t.Helper()
	f := &fixture{
		directory: &directory{},
		t:         t,
		prefix:    storetest.Prefix(),
		server:    &rpc.Server{Log: slog.New(slog.DiscardHandler)},
		mapper:    identitymapper.New(storetest.New(t), time.Now),
	}
	authnv1.RegisterAuthenticatorServiceServer(f.server, f.directory)
	mapperv1.RegisterIdentityMapperServiceServer(f.server, f.mapper)
	f.issuer = f.openIssuer()
	for _, err := range storetest.Race(people, func(i int) error { return f.logIn(person(i)) }) {
		require.NoError(t, err)
	}
	return f
}

func person(i int) string { return fmt.Sprintf("p:%03d", i) }

type masterKey struct{}

func (masterKey) Read(string) ([]byte, error) {
	return []byte(base64.StdEncoding.EncodeToString(make([]byte, 32))), nil
}

func (f *fixture) openIssuer() *tokenissuer.Service {
	cfg, err := config.Parse("config.yaml", []byte(configText), authenticator.Kinds())
	require.NoError(f.t, err)
	settings, err := tokenissuer.LoadSettings(cfg, masterKey{}, "master.key")
	require.NoError(f.t, err)
	issuer, err := tokenissuer.Open(f.t.Context(), tokenissuer.Deps{
		Store:         storetest.At(f.t, f.prefix),
		Mapper:        mapperv1.NewIdentityMapperServiceClient(f.server.Local(pki.TokenIssuer)),
		Authenticator: authnv1.NewAuthenticatorServiceClient(f.server.Local(pki.TokenIssuer)),
		Log:           slog.New(slog.DiscardHandler),
		Now:           time.Now,
	}, settings)
	require.NoError(f.t, err)
	return issuer
}

// startReplica starts a token-issuer that runs rounds.
func (f *fixture) startReplica() (stop func()) {
	issuer := f.openIssuer()
	ctx, cancel := context.WithCancel(f.t.Context())
	var running sync.WaitGroup
	running.Go(func() { issuer.Run(ctx) })
	stop = func() {
		cancel()
		running.Wait()
	}
	f.t.Cleanup(stop)
	return stop
}

func (f *fixture) logIn(identity string) error {
	mapped, err := f.mapper.MapIdentity(f.t.Context(), &mapperv1.MapIdentityRequest{Identity: proven(identity)})
	if err != nil {
		return err
	}
	authorized, err := f.issuer.Authorize(f.t.Context(), &issuerv1.AuthorizeRequest{
		Request: &issuerv1.AuthorizationRequest{ClientId: "openshift-challenging-client", ResponseType: "token"},
		Login:   mapped.GetLogin(),
	})
	f.tokens.Store(identity, authorized.GetToken().GetAccessToken())
	return err
}

// review returns nil if the identity's token is not valid.
func (f *fixture) review(identity string) *issuerv1.ReviewTokenResponse {
	f.t.Helper()
	token, _ := f.tokens.Load(identity)
	review, err := f.issuer.ReviewToken(f.t.Context(), &issuerv1.ReviewTokenRequest{Token: token.(string)})
	if !fault.Is(err, fault.TokenInvalid) {
		require.NoError(f.t, err)
	}
	return review
}

func (f *fixture) request(provider string, confirm bool) int64 {
	status, err := f.issuer.RecheckProvider(f.t.Context(), &issuerv1.RecheckProviderRequest{Name: provider, Confirm: confirm})
	require.NoError(f.t, err)
	return status.GetRequestedRound()
}

func (f *fixture) await(provider string, number int64) (round *issuerv1.RecheckRound) {
	h.Await(f.t, "the round to close", func() bool {
		status, err := f.issuer.GetRecheckStatus(f.t.Context(), &issuerv1.GetRecheckStatusRequest{Name: provider})
		require.NoError(f.t, err)
		round = status.GetLastRound()
		return round.GetNumber() >= number
	})
	return round
}

// round runs one of the provider p.
func (f *fixture) round() *issuerv1.RecheckRound { return f.await("p", f.request("p", false)) }

// goneBelow answers that the first people are gone.
func goneBelow(count int) answerer {
	return func(_ context.Context, identity string, _ int) error {
		if identity < person(count) {
			return errGone
		}
		return nil
	}
}

func asAdministrator(t *testing.T) context.Context {
	t.Helper()
	return rpc.WithCaller(t.Context(), rpc.Caller{Role: pki.Admin})
}
