package manual

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

// allPages returns the path of every page, relative to the repository.
func allPages(t *testing.T) []string {
	t.Helper()
	pages := []string{"README.md", "CONTRIBUTING.md"}
	err := fs.WalkDir(os.DirFS(h.Root()), "docs", func(path string, _ fs.DirEntry, err error) error {
		if filepath.Ext(path) == ".md" {
			pages = append(pages, path)
		}
		return err
	})
	require.NoError(t, err)
	return pages
}

func readPage(t *testing.T, path string) string {
	t.Helper()
	return readFile(t, filepath.Join(h.Root(), path))
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}

// codeBlock is a fenced block of a page.
type codeBlock struct {
	language string
	// text is without the indentation that the block has inside a list.
	text string
	// unchecked is set when the comment <!-- unchecked: REASON --> is on the line before the block.
	unchecked bool
}

var fence = regexp.MustCompile(
	"(?ms)^(?P<unchecked> *<!-- unchecked: [^\n]+ -->\n)?(?P<indent> *)```(?P<language>\\w*)[^\n]*\n(?P<text>.*?)^ *```")

func codeBlocks(page string) []codeBlock {
	var blocks []codeBlock
	for _, match := range fence.FindAllStringSubmatch(page, -1) {
		var text strings.Builder
		for line := range strings.Lines(match[fence.SubexpIndex("text")]) {
			text.WriteString(strings.TrimPrefix(line, match[fence.SubexpIndex("indent")]))
		}
		blocks = append(blocks, codeBlock{
			language:  match[fence.SubexpIndex("language")],
			text:      text.String(),
			unchecked: match[fence.SubexpIndex("unchecked")] != "",
		})
	}
	return blocks
}

// blocksIn returns the text of each block in one language.
func blocksIn(page, language string) []string {
	var texts []string
	for _, block := range codeBlocks(page) {
		if block.language == language {
			texts = append(texts, block.text)
		}
	}
	return texts
}

// prose returns the page without its fenced blocks.
func prose(page string) string {
	return fence.ReplaceAllString(page, "")
}

// headingText returns the text of a line that is a heading.
func headingText(line string) (text string, ok bool) {
	if !strings.HasPrefix(line, "#") {
		return "", false
	}
	return strings.TrimSpace(strings.TrimLeft(line, "#")), true
}
