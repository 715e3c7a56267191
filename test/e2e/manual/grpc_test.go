package manual

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

// TestGRPCGuide runs the guide's commands, with the real grpcurl and the guide's own Go program.
func TestGRPCGuide(t *testing.T) {
	t.Parallel()
	term := newTerminal(t)
	page := term.readPage(t, "docs/how-to/call-the-grpc-api.md")
	term.install(h.Build(t, "grpcurl", "github.com/fullstorydev/grpcurl/cmd/grpcurl"))

	programs := blocksIn(page, "go")
	require.Len(t, programs, 1)
	source := filepath.Join(term.dir, "review.go")
	writeFile(t, source, programs[0])
	build := h.Command{
		Path: "go",
		Args: []string{"build", "-o", filepath.Join(term.dir, "review"), source},
		Env:  []string{"CGO_ENABLED=0"},
		Dir:  h.Root(),
	}
	build.Output(t)

	term.followAfterTutorial(t, page)
}
