package request_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/sekisho/sekisho/internal/request"
)

func TestIsID(t *testing.T) {
	for _, id := range []string{request.NewID(), "Ab-9", strings.Repeat("a", 64)} {
		assert.True(t, request.IsID(id), id)
	}
	for _, id := range []string{"", "a b", "a\n", "é", strings.Repeat("a", 65)} {
		assert.False(t, request.IsID(id), id)
	}
}

func TestInfoTravelsInTheContext(t *testing.T) {
	assert.Zero(t, request.From(t.Context()))
	ctx := request.With(t.Context(), request.Info{ID: "a"})
	assert.Equal(t, "a", request.From(ctx).ID)
}
