//go:build peers

package peers

import (
	"testing"

	"github.com/sekisho/sekisho/test/internal/flows"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestCurl(t *testing.T) {
	t.Parallel()
	flows.WithCurl(t, h.Start(t, h.Setup{}))
}
