package kube

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

var created = time.Date(2025, 1, 2, 3, 4, 5, 0, time.UTC)

func someMeta() *commonv1.ObjectMeta {
	return &commonv1.ObjectMeta{
		Name:            "n",
		Uid:             "u",
		ResourceVersion: "7",
		CreateTime:      timestamppb.New(created),
		Labels:          map[string]string{"team": "a"},
		Annotations:     map[string]string{"note": "b"},
	}
}

func decodeJSON[M any, O Object](t *testing.T, kind Kind[M, O], text string) (M, error) {
	t.Helper()
	object := kind.New()
	require.NoError(t, json.Unmarshal([]byte(text), object))
	return kind.Decode(object)
}

// roundTrip checks that a resource survives encoding to JSON and decoding, and that its row fits the table.
func roundTrip[M proto.Message, O Object](t *testing.T, kind Kind[M, O], resource M) {
	t.Helper()
	text, err := json.Marshal(kind.Encode(resource))
	require.NoError(t, err)
	assert.Contains(t, string(text), `"kind":"`+kind.Kind+`","apiVersion":"`+kind.Group+`/v1"`)
	back, err := decodeJSON(t, kind, string(text))
	require.NoError(t, err)
	assert.True(t, proto.Equal(resource, back), "%v\nbecame\n%v", resource, back)
	assert.Len(t, kind.Cells(resource), len(kind.Columns))
}

func TestRoundTrips(t *testing.T) {
	bob := &commonv1.ObjectReference{Name: "bob", Uid: "1"}
	roundTrip(t, Users, &mapperv1.User{
		Metadata:   someMeta(),
		FullName:   "Bob",
		Identities: []string{"a:b"},
		Disabled:   true,
	})
	roundTrip(t, Identities, &mapperv1.Identity{
		Metadata:         someMeta(),
		ProviderName:     "a",
		ProviderUserName: "b",
		User:             bob,
		Extra:            map[string]string{"email": "e"},
		UserDeleted:      true,
		AccountId:        "9",
	})
	roundTrip(t, Mappings, &mapperv1.Mapping{
		Metadata: someMeta(),
		Identity: &commonv1.ObjectReference{Name: "a:b"},
		User:     bob,
	})
	roundTrip(t, Groups, &mapperv1.Group{
		Metadata: someMeta(),
		Users:    []string{"a", "b", "c"},
		Memberships: []*mapperv1.Membership{
			{User: "a", Identities: []string{"p:a"}},
			{User: "b", ByAdministrator: true, Identities: []string{"p:b"}},
		},
	})
	roundTrip(t, Grants, &issuerv1.Grant{Metadata: someMeta(), User: bob, Client: "app", Scopes: []string{"user:info"}})
	roundTrip(t, Clients, &issuerv1.Client{Metadata: someMeta(), AllowRedirectSubpaths: true})
	roundTrip(t, Clients, &issuerv1.Client{
		Metadata:                            someMeta(),
		DisplayName:                         "Wiki",
		Confidential:                        true,
		RedirectUris:                        []string{"https://a/"},
		RespondWithChallenges:               true,
		GrantMethod:                         issuerv1.GrantMethod_GRANT_METHOD_PROMPT,
		AccessTokenMaxAgeSeconds:            new(int32(0)),
		AccessTokenInactivityTimeoutSeconds: new(int32(300)),
		Audiences:                           []string{"a,b", "%2C"},
		MayAdminister:                       true,
		MayIntrospectAll:                    true,
		ScopeRestrictions: []*issuerv1.ScopeRestriction{
			{Literals: []string{"user:info"}},
			{ClusterRole: &issuerv1.ClusterRoleRestriction{
				RoleNames:       []string{"*"},
				Namespaces:      []string{"n"},
				AllowEscalation: true,
			}},
		},
	})
}

func TestSecretsAreInputOnly(t *testing.T) {
	client, err := decodeJSON(t, Clients, `{"secret":"first","additionalSecrets":["second"]}`)
	require.NoError(t, err)
	assert.Equal(t, [][]byte{[]byte("first"), []byte("second")}, client.GetSecrets())
	assert.True(t, client.GetAllowRedirectSubpaths(), "as in OpenShift")
	encoded := Clients.Encode(client)
	assert.Empty(t, encoded.Secret)
	assert.Empty(t, encoded.AdditionalSecrets)
}

func TestStoredAnnotationIsNotEncodedAsAField(t *testing.T) {
	meta := &commonv1.ObjectMeta{Annotations: map[string]string{"sekisho/mayAdminister": "true"}}
	assert.Empty(t, Clients.Encode(&issuerv1.Client{Metadata: meta, AllowRedirectSubpaths: true}).Annotations)
	assert.Len(t, meta.GetAnnotations(), 1)
}

func TestBadObjects(t *testing.T) {
	messagesByClient := map[string]string{
		`{"grantMethod":"ask"}`:                                        "grantMethod: must be auto, prompt or deny",
		`{"metadata":{"annotations":{"sekisho/audience":"a"}}}`:        `"sekisho/audience" is not one that this kind has`,
		`{"metadata":{"annotations":{"sekisho/mayAdminister":"yes"}}}`: `must be "true" or "false"`,
	}
	for text, want := range messagesByClient {
		_, err := decodeJSON(t, Clients, text)
		require.ErrorContains(t, err, want)
	}
	_, err := decodeJSON(t, Groups, `{"metadata":{"annotations":{"sekisho/sources":"["}}}`)
	require.ErrorContains(t, err, "sekisho/sources")
}

func TestTokens(t *testing.T) {
	token := &issuerv1.Token{Metadata: someMeta(), Principal: &commonv1.ObjectReference{Name: "bob"}}
	assert.Zero(t, Tokens.Encode(token).ExpiresIn)
	assert.Contains(t, Tokens.Cells(token), "never")

	token.ExpireTime = timestamppb.New(created.Add(time.Hour))
	token.IdleTime = timestamppb.New(created.Add(time.Minute))
	own := OwnTokens.Encode(token)
	assert.EqualValues(t, 3600, own.ExpiresIn)
	assert.EqualValues(t, 60, own.InactivityTimeoutSeconds)
	assert.Len(t, Tokens.Cells(token), len(Tokens.Columns))
	assert.Len(t, OwnTokens.Cells(token), len(OwnTokens.Columns))
	assert.NotContains(t, OwnTokens.Cells(token), "bob")

	token = &issuerv1.Token{Refresh: true, Audiences: []string{"a,b", "c"}}
	wantAnnotations := map[string]string{"sekisho/refresh": "true", "sekisho/audiences": "a%2Cb,c"}
	assert.Equal(t, wantAnnotations, Tokens.Encode(token).Annotations)
}

func TestFieldName(t *testing.T) {
	tests := []struct {
		kind       Type
		path, want string
	}{
		{kind: Users.Type, path: "user.full_name", want: "fullName"},
		{kind: Identities.Type, path: "user.uid", want: "user.uid"},
		{kind: Mappings.Type, path: "identity.name", want: "identity.name"},
		{kind: Clients.Type, path: "client.redirect_uris[2]", want: "redirectURIs[2]"},
		{kind: Clients.Type, path: "client.secrets[0]", want: "secret"},
		{kind: Clients.Type, path: "client.secrets[1]", want: "additionalSecrets"},
		{kind: Clients.Type, path: "client.display_name", want: "metadata.annotations[sekisho/displayName]"},
		{kind: Clients.Type, path: "metadata.annotations[sekisho/a_b]", want: "metadata.annotations[sekisho/a_b]"},
		{kind: Grants.Type, path: "user.uid", want: "userUID"},
		{kind: Grants.Type, path: "grant.client", want: "clientName"},
	}
	for _, test := range tests {
		assert.Equal(t, test.want, test.kind.FieldName(test.path))
	}
}
