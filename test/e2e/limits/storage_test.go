package limits

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sekisho/sekisho/internal/pki"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

const (
	issuerPrefix = "/sekisho/token-issuer/"
	mapperPrefix = "/sekisho/identity-mapper/"
)

// countKeys returns how many keys etcd has below the prefixes.
func countKeys(t *testing.T, etcd *clientv3.Client, prefixes ...string) int64 {
	t.Helper()
	var count int64
	for _, prefix := range prefixes {
		reply, err := etcd.Get(t.Context(), prefix, clientv3.WithPrefix(), clientv3.WithCountOnly())
		require.NoError(t, err)
		count += reply.Count
	}
	return count
}

// logInWithGroups maps an identity as the gateway would, had its provider reported these groups.
func logInWithGroups(t *testing.T, s *h.Server, id string, groups []string) *commonv1.Login {
	t.Helper()
	mapper := mapperv1.NewIdentityMapperServiceClient(s.Dial(t, pki.IdentityMapper, pki.Gateway))
	reply, err := mapper.MapIdentity(t.Context(), &mapperv1.MapIdentityRequest{Identity: &commonv1.ProvenIdentity{
		Provider:      "htpasswd",
		Id:            id,
		MappingMethod: commonv1.MappingMethod_MAPPING_METHOD_CLAIM,
		Groups:        &commonv1.GroupNames{Names: groups},
	}})
	require.NoError(t, err)
	return reply.GetLogin()
}

func TestTheLimitOfAUserIsNamedEverywhere(t *testing.T) {
	t.Parallel()
	const setting = "sekisho.maxBytesPerUser"
	s := h.Start(t, h.Setup{Config: "sekisho: {maxBytesPerUser: 8000}"})
	user := s.NewUser(t)
	challenge := h.Challenge(user, h.Password(user))

	tooLong := strings.Repeat("role:"+strings.Repeat("r", 1000)+":n ", 5)
	refusal := s.Do(t, h.Challenge(user, h.Password(user), "scope", tooLong)).Location(t).Query()
	assert.Equal(t, "invalid_scope", refusal.Get("error"))
	assert.Contains(t, refusal.Get("error_description"), "4 KiB")

	first := s.Token(t, user)
	code := s.Do(t, h.Challenge(user, h.Password(user), "response_type", "code")).Location(t).Query().Get("code")
	for range 30 {
		refusal = s.Do(t, challenge).Location(t).Query()
	}
	assert.Equal(t, "access_denied", refusal.Get("error"))
	assert.Contains(t, refusal.Get("error_description"), setting)

	form := h.Values("grant_type", "authorization_code", "client_id", "openshift-challenging-client", "code", code)
	exchange := s.Do(t, h.Request{Path: "/oauth/token", Form: form})
	assert.Equal(t, "access_denied", exchange.OAuthError(t, http.StatusTooManyRequests))
	assert.Contains(t, exchange.Body, setting)

	forPage := h.Challenge(user, h.Password(user), "client_id", "openshift-browser-client", "response_type", "code")
	page := s.Do(t, forPage.WithHeader("Accept", "text/html"))
	assert.Equal(t, http.StatusTooManyRequests, page.Status)
	assert.Contains(t, page.Body, "You have too many tokens")
	assert.Contains(t, page.Body, setting)

	require.True(t, s.Accepts(t, first), "nothing is evicted")
	_, err := s.Mapper(t).RevokeUserTokens(t.Context(), &mapperv1.RevokeUserTokensRequest{Name: user})
	require.NoError(t, err)
	require.True(t, s.Accepts(t, s.Token(t, user)))
}

func TestADeletedUsersRecordsGo(t *testing.T) {
	t.Parallel()
	s := h.StartApart(t, h.Setup{})
	etcd := s.Etcd.Client(t)
	groups := make([]string, 200)
	for i := range groups {
		groups[i] = fmt.Sprint("htpasswd:team-", i)
	}
	login := logInWithGroups(t, s, "ann", groups)
	s.CreateGroup(t, "made-by-hand", "ann")
	issuer := s.Issuer(t, pki.Gateway)
	request := &issuerv1.AuthorizationRequest{ClientId: "asking", Scopes: []string{"user:full"}}
	for _, responseType := range []string{"token", "code"} {
		request.ResponseType = responseType
		_, err := issuer.Approve(t.Context(), &issuerv1.ApproveRequest{Request: request, Login: login, Scopes: request.GetScopes()})
		require.NoError(t, err)
		_, err = issuer.Authorize(t.Context(), &issuerv1.AuthorizeRequest{Request: request, Login: login})
		require.NoError(t, err)
	}
	hers := []string{mapperPrefix + "groups/htpasswd:"}
	for _, table := range []string{"tokens", "principal-tokens", "codes", "principal-codes", "grants"} {
		hers = append(hers, issuerPrefix+table+"/")
	}
	require.EqualValues(t, 205, countKeys(t, etcd, hers...))

	_, err := s.Mapper(t).DeleteUser(t.Context(), &mapperv1.DeleteUserRequest{Name: "ann"})
	require.NoError(t, err)
	h.Await(t, "her records to go", func() bool { return countKeys(t, etcd, hers...) == 0 })
	require.EqualValues(t, 1, countKeys(t, etcd, mapperPrefix+"groups/made-by-hand"))
}

// A restart renews every lease, so etcd itself never removes a token that lives longer than it stays up.
func TestExpiredTokensGoThoughEtcdKeepsRestarting(t *testing.T) {
	t.Parallel()
	s := h.StartApart(t, h.Setup{Config: "oauthConfig: {tokenConfig: {accessTokenMaxAgeSeconds: 8}}"})
	etcd := s.Etcd.Client(t)
	tables := []string{issuerPrefix + "tokens/", issuerPrefix + "principal-tokens/"}
	s.Token(t, s.NewUser(t))
	require.EqualValues(t, 2, countKeys(t, etcd, tables...))
	for restarts := 0; countKeys(t, etcd, tables...) > 0; restarts++ {
		require.Less(t, restarts, 20, "the token is still stored")
		s.Etcd.Stop()
		s.Etcd.Process.Start(t)
		s.Etcd.AwaitPort(t, strings.TrimPrefix(s.Etcd.URL, "https://"))
		time.Sleep(6 * time.Second)
	}
}
