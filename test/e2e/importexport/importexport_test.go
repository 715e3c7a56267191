package importexport

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

const openShift4Export = "testdata/openshift4.yaml"

func adminCommand(tb testing.TB, s *h.Server, args ...string) h.Command {
	tb.Helper()
	return h.CLI(tb, args...).With("--server", s.URL, "--data-dir", string(s.Dir))
}

func importFromStdin(tb testing.TB, s *h.Server, input string) h.Command {
	tb.Helper()
	return adminCommand(tb, s, "import", "-").WithStdin(input)
}

func TestImportFromOpenShift4(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{})
	importCommand := adminCommand(t, s, "import", openShift4Export)
	exportCommand := adminCommand(t, s, "export")
	empty := exportCommand.Output(t)
	dry := importCommand.With("--dry-run").Output(t)
	assert.Equal(t, empty, exportCommand.Output(t))

	result := importCommand.Run(t)
	require.Zero(t, result.Code, result)
	assert.Equal(t, result.Stdout+"This was a dry run: nothing was stored.\n", dry)
	assert.Contains(t, result.Stderr, "identities: 3 of 3")
	for _, line := range []string{
		`note: Identity "htpasswd:gone" .*is not in the input`,
		`skipped: Group "on-call" .*"sso"`,
		`skipped: OAuthClient "openshift-challenging-client" .*built in`,
		`users +2 +0 +0 +0`,
	} {
		assert.Regexp(t, line, result.Stdout)
	}
	assert.NotContains(t, result.Stdout+result.Stderr+exportCommand.Output(t)+s.Gateway().Log(), "wiki-secret")

	self := s.Self(t, s.Token(t, s.AddUser(t, "hanako")))
	assert.Equal(t, "yamada", self.Metadata.Name)
	assert.Equal(t, "0b6f1c1e-0000-4000-8000-000000000001", self.Metadata.UID)
	assert.Contains(t, self.Groups, "developers")
	assert.NotContains(t, self.Groups, "on-call")
	assert.Equal(t, "0b6f1c1e-0000-4000-8000-000000000002", s.Self(t, s.Token(t, s.AddUser(t, "a/b"))).Metadata.UID)
	assert.Equal(t, http.StatusUnauthorized, s.Do(t, h.Challenge(s.AddUser(t, "gone"), h.Password("gone"))).Status)
	assert.True(t, s.AcceptsSecret(t, "wiki", "wiki-secret"))

	before := exportCommand.Output(t)
	assert.Regexp(t, `users +0 +2 +0 +0\nidentities +0 +3 +0 +0\ngroups +0 +1 +1 +0\noauthclients +0 +1 +1 +0`,
		importCommand.Output(t))
	assert.Equal(t, before, exportCommand.Output(t))

	t.Run("a deleted client or user comes back without tokens", func(t *testing.T) {
		own := s.Token(t, "hanako")
		wiki := s.Token(t, "a/b", "client_id", "wiki")
		_, err := s.Issuer(t, pki.Admin).DeleteClient(t.Context(), &issuerv1.DeleteClientRequest{Name: "wiki"})
		require.NoError(t, err)
		_, err = s.Mapper(t).DeleteUser(t.Context(), &mapperv1.DeleteUserRequest{Name: "yamada"})
		require.NoError(t, err)
		importCommand.Output(t)
		assert.False(t, s.Accepts(t, own))
		assert.False(t, s.Accepts(t, wiki))
		assert.Equal(t, "yamada", s.Self(t, s.Token(t, "hanako", "client_id", "wiki")).Metadata.Name)
	})

	t.Run("only an administrator", func(t *testing.T) {
		for _, args := range [][]string{{"import", openShift4Export}, {"export"}} {
			command := h.CLI(t, args...).With("--server", s.URL, "--certificate-authority", s.Dir.Serving().CA)
			command.Env = []string{"SEKISHO_TOKEN=" + s.Token(t, "hanako")}
			result := command.Fails(t, 4, "administrator")
			assert.Empty(t, result.Stdout)
		}
	})
}

func TestImportGoesOnPastBadRecords(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{})
	token := s.Token(t, s.AddUser(t, "taken"))
	result := importFromStdin(t, s, `{"kind": "UserList", "apiVersion": "v1", "items": [
  {"metadata": {"name": "old", "uid": "u1", "selfLink": "/oapi/v1/users/old"}, "groups": ["legacy"]},
  {"metadata": {"name": "a%b"}},
  {"metadata": {"name": "taken", "uid": "u2"}}]}
{"kind": "Group", "apiVersion": "v1", "metadata": {"name": "operators"}, "users": ["old", "taken"]}
{"kind": "OAuthClient", "apiVersion": "v1", "metadata": {"name": "typo"}, "secrett": "hunter2"}`).Run(t)
	assert.Equal(t, 1, result.Code)
	for _, line := range []string{
		`note: User "old" .*"legacy"`,
		`refused: User "a%b" \(stdin:3\).*may not hold`,
		`refused: User "taken" .*another user`,
		`refused: Group "operators" .*"taken" is left out`,
		`refused: OAuthClient "typo" .*secrett`,
		`users +1 +0 +0 +2`,
	} {
		assert.Regexp(t, line, result.Stdout)
	}
	assert.NotContains(t, result.Stdout+result.Stderr, "hunter2")
	assert.NotContains(t, s.Self(t, token).Groups, "operators", "another person of the same name gains nothing")
}

func TestExportThenImportLosesNothing(t *testing.T) {
	t.Parallel()
	from := h.Start(t, h.Setup{})
	adminCommand(t, from, "import", openShift4Export).Output(t)
	from.DisableUser(t, "yamada")
	// This is what the gateway does at a login, which stores a membership whose source is a provider.
	asGateway := mapperv1.NewIdentityMapperServiceClient(from.Dial(t, pki.IdentityMapper, pki.Gateway))
	_, err := asGateway.MapIdentity(t.Context(), &mapperv1.MapIdentityRequest{Identity: &commonv1.ProvenIdentity{
		Provider:      "sso",
		Id:            "no",
		AccountId:     "42",
		MappingMethod: commonv1.MappingMethod_MAPPING_METHOD_CLAIM,
		Groups:        &commonv1.GroupNames{Names: []string{"developers"}},
	}})
	require.NoError(t, err)
	_, err = from.Issuer(t, pki.Admin).CreateClient(t.Context(), &issuerv1.CreateClientRequest{Client: &issuerv1.Client{
		Metadata:         &commonv1.ObjectMeta{Name: "exact"},
		DisplayName:      "Exact",
		Audiences:        []string{"a,b"},
		MayIntrospectAll: true,
	}})
	require.NoError(t, err)

	for _, format := range []string{"yaml", "json"} {
		to := h.Start(t, h.Setup{})
		exported := adminCommand(t, from, "export", "-o", format).Output(t)
		assert.Regexp(t, `note: OAuthClient "wiki" .*no secrets`, importFromStdin(t, to, exported).Output(t))
		assert.Equal(t, exported, adminCommand(t, to, "export", "-o", format).Output(t))

		user, err := to.Mapper(t).GetUser(t.Context(), &mapperv1.GetUserRequest{Name: "yamada"})
		require.NoError(t, err)
		assert.True(t, user.GetDisabled())
		assert.Equal(t, map[string]string{"team": "payments"}, user.GetMetadata().GetLabels())
		group, err := to.Mapper(t).GetGroup(t.Context(), &mapperv1.GetGroupRequest{Name: "developers"})
		require.NoError(t, err)
		assert.Equal(t, []string{"sso:no"}, group.GetMemberships()[0].GetIdentities())
		assert.False(t, group.GetMemberships()[0].GetByAdministrator())
		wiki, err := to.Issuer(t, pki.Admin).GetClient(t.Context(), &issuerv1.GetClientRequest{Name: "wiki"})
		require.NoError(t, err)
		assert.True(t, wiki.GetConfidential())
		assert.False(t, to.AcceptsSecret(t, "wiki", ""))
	}
}
