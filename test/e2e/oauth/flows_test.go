package oauth

import (
	"testing"

	"github.com/sekisho/sekisho/test/internal/flows"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestOneProcess(t *testing.T) {
	t.Parallel()
	flows.Run(t, h.Start(t, h.Setup{}))
}

func TestSeparateProcesses(t *testing.T) {
	t.Parallel()
	flows.Run(t, h.StartApart(t, h.Setup{}))
}
