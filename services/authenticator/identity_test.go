package authenticator_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/names"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// logInAs logs in at a provider that has these config keys, and that reports this identity.
func logInAs(t *testing.T, keys string, reported provider.Identity) (*commonv1.ProvenIdentity, error) {
	t.Helper()
	entry := "{name: idp, challenge: true, mappingMethod: lookup, provider: {kind: Fake, " + keys + "}}"
	service := newServiceWithFake(t, entry, reported)
	resp, err := service.Authenticate(t.Context(), passwordRequest(challenge, "", "ann", "x"))
	return resp.GetIdentity(), err
}

func TestAnIdentityIsCleaned(t *testing.T) {
	got, err := logInAs(t, "", provider.Identity{
		ID:            "1",
		FullName:      "A\x1b\xff" + strings.Repeat("é", 999),
		Email:         "a\n@b",
		EmailVerified: true,
	})
	require.NoError(t, err)
	assert.True(t, strings.HasPrefix(got.GetFullName(), "A\uFFFDé"))
	assert.LessOrEqual(t, len(got.GetFullName()), names.MaxBytes)
	assert.Empty(t, got.GetEmail())
	assert.False(t, got.GetEmailVerified())
	assert.Nil(t, got.GetGroups())
	assert.Equal(t, commonv1.MappingMethod_MAPPING_METHOD_LOOKUP, got.GetMappingMethod())
}

func TestAnUnusableIdentityIsRefused(t *testing.T) {
	tests := map[string]provider.Identity{
		"no ID":                    {},
		"an ID that is too long":   {ID: strings.Repeat("a", names.MaxBytes+1)},
		"a name that is not UTF-8": {ID: "1", PreferredUsername: "\xff"},
		"too many groups":          {ID: "1", Groups: make([]string, names.MaxGroups+1), GroupsKnown: true},
	}
	for name, reported := range tests {
		_, err := logInAs(t, "", reported)
		assert.True(t, fault.Is(err, fault.IdentityRefused), "%s: %v", name, err)
	}
}

func TestGroupsArePrefixedAndFiltered(t *testing.T) {
	reported := provider.Identity{
		ID:          "1",
		Groups:      []string{"b", "a", "b", "", "a/b", "system:masters", "tem:x"},
		GroupsKnown: true,
	}
	wantByKeys := map[string][]string{
		"":                 {"idp:a", "idp:b", "idp:tem:x"},
		"groupPrefix: ''":  {"a", "b", "tem:x"},
		"groupPrefix: sys": {"sysa", "sysb"},
	}
	for keys, want := range wantByKeys {
		got, err := logInAs(t, keys, reported)
		require.NoError(t, err)
		assert.Equal(t, want, got.GetGroups().GetNames(), keys)
	}
}
