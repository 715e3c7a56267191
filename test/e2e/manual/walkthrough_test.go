package manual

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

// functionLink matches a link whose text is the name of a function, and whose target is a Go file.
var functionLink = regexp.MustCompile("\\[`(\\w+)`\\]\\(([^)]+\\.go)\\)")

func TestWalkthroughNamesFunctionsThatExist(t *testing.T) {
	t.Parallel()
	folder := filepath.Join(h.Root(), "docs", "internals")
	links := functionLink.FindAllStringSubmatch(h.ReadFile(t, filepath.Join(folder, "walkthrough.md")), -1)
	require.NotEmpty(t, links)
	for _, link := range links {
		assert.Contains(t, functionsIn(t, filepath.Join(folder, link[2])), link[1], link[0])
	}
}

func functionsIn(t *testing.T, path string) []string {
	t.Helper()
	file, err := parser.ParseFile(token.NewFileSet(), path, nil, 0)
	require.NoError(t, err)
	var names []string
	for _, declaration := range file.Decls {
		if function, ok := declaration.(*ast.FuncDecl); ok {
			names = append(names, function.Name.Name)
		}
	}
	return names
}
