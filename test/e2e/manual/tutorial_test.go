//go:build peers

package manual

import (
	"net"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

const tutorialPage = "docs/tutorial.md"

// TestTutorial runs the tutorial as it is typed, apart from the two substitutions that [terminal] describes.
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

// followAfterTutorial follows a guide that starts from the end of the tutorial's fifth step.
func (term *terminal) followAfterTutorial(t *testing.T, guide string) {
	t.Helper()
	require.Contains(t, guide, "[tutorial](../tutorial.md) up to the end of step 5")
	opening, _, found := strings.Cut(term.readPage(t, tutorialPage), "\n## 6. ")
	require.True(t, found)
	term.follow(t, append(stepsOf(t, opening), stepsOf(t, guide)...))
}
