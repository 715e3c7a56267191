package scope_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/sekisho/sekisho/internal/scope"
)

func TestRoles(t *testing.T) {
	notARole := scope.Role{}
	tests := map[string]scope.Role{
		"role:view:*":                   {Name: "view", Namespace: "*"},
		"role:system:image-puller:ci:!": {Name: "system:image-puller", Namespace: "ci", Escalating: true},
		"role:view":                     notARole,
		"role:view:":                    notARole,
		"role::ci":                      notARole,
		"role:view:!":                   notARole,
		"user:a:b":                      notARole,
	}
	for text, want := range tests {
		got, ok := scope.ParseRole(text)
		assert.Equal(t, want, got, text)
		assert.Equal(t, want != notARole, ok, text)
		assert.Equal(t, ok, scope.Valid(text), text)
	}
}

func TestValid(t *testing.T) {
	for _, text := range scope.Named() {
		assert.True(t, scope.Valid(text), text)
	}
	tooLong := "role:a:" + strings.Repeat("c", 1024)
	for _, text := range []string{"", "user:Full", "role:a b:c", `role:a":c`, "role:é:c", tooLong} {
		assert.False(t, scope.Valid(text), text)
	}
}

func TestCovers(t *testing.T) {
	full := []string{scope.Full}
	info := []string{scope.Info}
	assert.True(t, scope.Covers(full, scope.Info))
	assert.True(t, scope.Covers(full, "role:view:*"))
	assert.True(t, scope.Covers(info, scope.Info))
	assert.False(t, scope.Covers(full, "openid"))
	assert.False(t, scope.Covers(info, scope.Full))
	assert.False(t, scope.Covers(nil, scope.Info))
}
