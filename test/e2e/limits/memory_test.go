package limits

import (
	"fmt"
	"net/http"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/sekisho/sekisho/internal/paging"
	"github.com/sekisho/sekisho/internal/pki"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func startToMeasure(t *testing.T) *h.Server {
	t.Helper()
	if runtime.GOOS != "linux" {
		t.Skip("peak memory is read from /proc")
	}
	return h.StartApart(t, h.Setup{})
}

func requireSmallPeaks(t *testing.T, s *h.Server) {
	t.Helper()
	for _, part := range []pki.Role{pki.Gateway, pki.TokenIssuer, pki.IdentityMapper} {
		peak := s.Processes[part].PeakMiB(t)
		t.Logf("%s peaked at %d MiB", part, peak)
		assert.Less(t, peak, 150, part)
	}
}

// atOnce sends n copies of a request together, and checks that each succeeds.
func atOnce(t *testing.T, s *h.Server, n int, request func(i int) h.Request) {
	t.Helper()
	var group errgroup.Group
	for i := range n {
		group.Go(func() error {
			if resp := s.Do(t, request(i)); resp.Status/100 != http.StatusOK/100 {
				return fmt.Errorf("got %d: %s", resp.Status, resp.Body)
			}
			return nil
		})
	}
	require.NoError(t, group.Wait())
}

// plantLargeTokens copies the only stored token, adding the 60 KB of scopes that release 1 let in.
func plantLargeTokens(t *testing.T, etcd *clientv3.Client, user string, count int) {
	t.Helper()
	const authorityField, scopesField = 1, 5
	stored, err := etcd.Get(t.Context(), issuerPrefix+"tokens/", clientv3.WithPrefix())
	require.NoError(t, err)
	require.Len(t, stored.Kvs, 1)
	var scopes []byte
	for i := range 60 {
		scopes = protowire.AppendTag(scopes, scopesField, protowire.BytesType)
		scopes = protowire.AppendString(scopes, fmt.Sprintf("role:%d:%s", i, strings.Repeat("n", 1000)))
	}
	record := protowire.AppendBytes(protowire.AppendTag(stored.Kvs[0].GetValue(), authorityField, protowire.BytesType), scopes)

	var puts []clientv3.Op
	for i := range count {
		digest := fmt.Sprintf("%043d", i)
		puts = append(puts,
			clientv3.OpPut(issuerPrefix+"tokens/"+digest, string(record)),
			clientv3.OpPut(issuerPrefix+"principal-tokens/"+user+"/"+digest, ""))
		if len(puts) == 40 || i == count-1 {
			_, err := etcd.Txn(t.Context()).Then(puts...).Commit()
			require.NoError(t, err)
			puts = nil
		}
	}
}

func TestLargeTokensOfRelease1TakeLittleMemory(t *testing.T) {
	t.Parallel()
	const count = 1200
	s := startToMeasure(t)
	user := s.NewUser(t)
	own := s.Token(t, user)
	plantLargeTokens(t, s.Etcd.Client(t), user, count)
	admin := s.Token(t, "admin")

	for _, token := range []string{admin, own} {
		atOnce(t, s, 3, func(int) h.Request { return h.Request{Path: "/v1/tokens?pageSize=1000", Token: token} })
	}
	issuer := s.Issuer(t, pki.Admin)
	backedUp := 0
	for page, err := range paging.Pages(func(token string) (*commonv1.BackupPage, error) {
		return issuer.BackUpIssuer(t.Context(), &issuerv1.BackUpIssuerRequest{PageToken: token})
	}) {
		require.NoError(t, err)
		backedUp += len(page.GetRecords())
	}
	require.Greater(t, backedUp, count)

	s.DisableUser(t, user)
	etcd := s.Etcd.Client(t)
	h.Await(t, "the tokens to be swept", func() bool { return countKeys(t, etcd, issuerPrefix+"principal-tokens/"+user+"/") == 0 })
	requireSmallPeaks(t, s)
}

// plantLargeGrants stores grants of the 1 MiB that release 1 let in, after a small one.
func plantLargeGrants(t *testing.T, s *h.Server, count int) {
	t.Helper()
	const grantField = 1
	_, err := s.Issuer(t, pki.Admin).CreateGrant(t.Context(), &issuerv1.CreateGrantRequest{Grant: &issuerv1.Grant{
		User: &commonv1.ObjectReference{Name: "a", Uid: "a"}, Client: "openshift-cli-client", Scopes: []string{"user:info"},
	}})
	require.NoError(t, err)
	etcd := s.Etcd.Client(t)
	stored, err := etcd.Get(t.Context(), issuerPrefix+"grants/a/", clientv3.WithPrefix())
	require.NoError(t, err)
	require.Len(t, stored.Kvs, 1)
	addition := &issuerv1.Grant{}
	for i := range 1000 {
		addition.Scopes = append(addition.Scopes, fmt.Sprintf("role:%d:%s", i, strings.Repeat("n", 1000)))
	}
	for i := range count {
		name := fmt.Sprint("holder", i)
		user, err := s.Mapper(t).CreateUser(t.Context(), &mapperv1.CreateUserRequest{
			User: &mapperv1.User{Metadata: &commonv1.ObjectMeta{Name: name}},
		})
		require.NoError(t, err)
		addition.User = &commonv1.ObjectReference{Name: name, Uid: user.GetMetadata().GetUid()}
		encoded, err := proto.Marshal(addition)
		require.NoError(t, err)
		record := protowire.AppendBytes(protowire.AppendTag(stored.Kvs[0].GetValue(), grantField, protowire.BytesType), encoded)
		_, err = etcd.Put(t.Context(), strings.Replace(string(stored.Kvs[0].GetKey()), "/a/", "/"+name+"/", 1), string(record))
		require.NoError(t, err)
	}
}

func TestLargeGrantsOfRelease1TakeLittleMemory(t *testing.T) {
	t.Parallel()
	const count = 64
	s := startToMeasure(t)
	plantLargeGrants(t, s, count)
	issuer := s.Issuer(t, pki.Admin)

	var group errgroup.Group
	for range 3 {
		group.Go(func() error {
			listed := 0
			for page, err := range paging.Pages(func(token string) (*issuerv1.ListGrantsResponse, error) {
				return issuer.ListGrants(t.Context(), &issuerv1.ListGrantsRequest{PageSize: 1000, PageToken: token})
			}) {
				if err != nil {
					return err
				}
				for _, grant := range page.GetGrants() {
					if len(grant.GetScopes()) > 1 {
						listed++
					}
				}
			}
			assert.Equal(t, count, listed)
			return nil
		})
	}
	require.NoError(t, group.Wait())
	requireSmallPeaks(t, s)
}

func TestLongListsOfGroupsTakeLittleMemory(t *testing.T) {
	t.Parallel()
	const userCount, tokenCount = 2, 64
	s := startToMeasure(t)
	groups := make([]string, 5000)
	for i := range groups {
		groups[i] = fmt.Sprintf("htpasswd:%0190d", i)
	}
	var logins []*commonv1.Login
	for i := range userCount {
		logins = append(logins, logInWithGroups(t, s, fmt.Sprint("joiner", i), groups))
	}
	issuer := s.Issuer(t, pki.Gateway)
	var tokens []string
	for i := range tokenCount {
		request := &issuerv1.AuthorizationRequest{ClientId: "openshift-challenging-client", ResponseType: "token"}
		reply, err := issuer.Authorize(t.Context(), &issuerv1.AuthorizeRequest{Request: request, Login: logins[i%userCount]})
		require.NoError(t, err)
		tokens = append(tokens, reply.GetToken().GetAccessToken())
	}
	admin := s.Token(t, "admin")

	atOnce(t, s, 3, func(int) h.Request { return h.Request{Path: "/v1/tokens?pageSize=1000", Token: admin} })
	atOnce(t, s, 3, func(int) h.Request { return h.Request{Path: "/v1/groups?pageSize=1000", Token: admin} })
	atOnce(t, s, tokenCount, func(i int) h.Request {
		return h.Request{Path: "/oauth/introspect", Form: h.Values("token", tokens[i]), User: "resource-server", Password: "resource-server-secret"}
	})
	requireSmallPeaks(t, s)
}
