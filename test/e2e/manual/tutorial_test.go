//go:build peers

package manual

import (
	"net"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

// TestTutorial runs the tutorial as it is typed, apart from the two substitutions that [terminal] describes.
// It has the build tag because the later steps need curl.
func TestTutorial(t *testing.T) {
	t.Parallel()
	term := newTerminal(t)
	page := term.readPage(t, tutorialPage)
	assert.Equal(t, []string{"go install github.com/sekisho/sekisho/cmd/sekisho@main\n"}, blocksIn(page, "sh"),
		"only the installation may be outside a console block, where it is not run")

	term.follow(t, stepsOf(t, page))

	h.Await(t, "the last step to stop the server", func() bool {
		conn, err := net.Dial("tcp", "127.0.0.1:"+strconv.Itoa(term.port))
		if err != nil {
			return true
		}
		require.NoError(t, conn.Close())
		return false
	})
}
