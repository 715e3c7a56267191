package textfile_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/textfile"
)

func TestDecode(t *testing.T) {
	for _, raw := range []string{
		"é\nb",
		"é\r\nb",
		"é\rb",
		"\uFEFFé\nb",
		// UTF-16 in both byte orders, with a byte order mark and without.
		"\xff\xfe\xe9\x00\r\x00\n\x00b\x00",
		"\xfe\xff\x00\xe9\x00\n\x00b",
		"\xe9\x00\n\x00b\x00",
		"\x00\xe9\x00\n\x00b",
	} {
		text, err := textfile.Decode([]byte(raw))
		require.NoError(t, err, "%q", raw)
		assert.Equal(t, "é\nb", string(text), "%q", raw)
	}
	for _, raw := range []string{"ab\x00c", "\xff\xfe\x00\x00a\x00\x00\x00", "\xff\xfea\x00b"} {
		_, err := textfile.Decode([]byte(raw))
		require.ErrorContains(t, err, "save it as UTF-8", "%q", raw)
	}
}

func TestReadLimit(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	require.NoError(t, os.WriteFile(path, bytes.Repeat([]byte("a"), textfile.MiB+1), 0o600))
	text, err := textfile.Read(path, textfile.MiB+1)
	require.NoError(t, err)
	assert.Len(t, text, textfile.MiB+1)
	_, err = textfile.Read(path, textfile.MiB)
	require.ErrorContains(t, err, "over the limit of 1 MiB")
	_, err = textfile.ReadFrom("stdin", bytes.NewReader(text), textfile.MiB)
	require.EqualError(t, err, "stdin is over the limit of 1 MiB")
}

func TestWriteThroughALink(t *testing.T) {
	dir := t.TempDir()
	target := filepath.Join(dir, "target")
	link := filepath.Join(dir, "link")
	require.NoError(t, textfile.Write(target, []byte("old"), 0o600))
	require.NoError(t, os.Symlink("target", link))
	require.NoError(t, textfile.Write(link, []byte("new"), 0o640))

	text, err := os.ReadFile(target)
	require.NoError(t, err)
	assert.Equal(t, "new", string(text))
	info, err := os.Stat(target)
	require.NoError(t, err)
	assert.EqualValues(t, 0o640, info.Mode())
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Len(t, entries, 2)
}

func TestStamp(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	old := time.Now().Add(-time.Hour)
	replace := func() textfile.Stamp {
		require.NoError(t, textfile.Write(path, []byte("a"), 0o600))
		require.NoError(t, os.Chtimes(path, old, old))
		return textfile.StampOf(path)
	}
	absent := textfile.StampOf(path)
	assert.True(t, absent.Equal(textfile.StampOf(path)))
	first := replace()
	assert.False(t, first.Equal(absent))
	assert.True(t, first.Settled())
	assert.True(t, first.Equal(textfile.StampOf(path)))
	assert.False(t, first.Equal(replace()), "another file of the same size and time")
}
