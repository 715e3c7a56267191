package logging_test

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/sekisho/sekisho/internal/logging"
	"github.com/sekisho/sekisho/internal/request"
)

func TestLineHasRequestIDAndQuotesText(t *testing.T) {
	var out strings.Builder
	log := logging.New(&out, slog.LevelInfo).With("part", "gateway")
	ctx := request.With(t.Context(), request.Info{ID: "abc"})
	log.DebugContext(ctx, "hidden")
	log.InfoContext(ctx, "login", "user", "ann\nlevel=ERROR")
	_, afterTime, _ := strings.Cut(out.String(), " ")
	assert.Equal(t, `level=INFO msg=login part=gateway user="ann\nlevel=ERROR" request_id=abc`+"\n", afterTime)
}
