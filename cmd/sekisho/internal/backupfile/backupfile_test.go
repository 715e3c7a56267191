package backupfile_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/cmd/sekisho/internal/backupfile"
	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/internal/store"
)

var records = []backupfile.Record{
	{Service: pki.TokenIssuer, Key: "clients/wiki", Value: []byte{0, 1}},
	{Service: pki.IdentityMapper, Key: "users/ann", Value: []byte{2}},
}

func write(t *testing.T, format int32) string {
	t.Helper()
	var text strings.Builder
	writer, err := backupfile.NewWriter(&text, format)
	require.NoError(t, err)
	for _, record := range records {
		require.NoError(t, writer.Write(record))
	}
	require.NoError(t, writer.Close())
	return text.String()
}

func read(text string) ([]backupfile.Record, error) {
	var got []backupfile.Record
	_, err := backupfile.Read(strings.NewReader(text), func(record backupfile.Record) error {
		got = append(got, record)
		return nil
	})
	return got, err
}

func TestRoundTrip(t *testing.T) {
	backup := write(t, store.Format)
	for _, text := range []string{backup, backup + "\n", strings.ReplaceAll(backup, "\n", "\r\n")} {
		got, err := read(text)
		require.NoError(t, err)
		assert.Equal(t, records, got)
	}
}

func TestDamagedFilesAreRefused(t *testing.T) {
	backup := write(t, store.Format)
	lines := slices.Collect(strings.Lines(backup))
	for want, text := range map[string]string{
		"not a file that":         "users: []",
		"this version of Sekisho": write(t, store.Format+1),
		"cut short after line 3":  strings.Join(lines[:3], ""),
		"line 2 is damaged":       strings.Replace(backup, `"key"`, "key", 1),
		"checksum does not match": strings.Replace(backup, "users/ann", "users/bob", 1),
		"more after its checksum": backup + backup,
	} {
		_, err := read(text)
		require.ErrorContains(t, err, want)
	}
}
