package embedded_test

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/store/embedded"
)

func TestDataSurvivesARestartAndNothingIsLogged(t *testing.T) {
	var logged bytes.Buffer
	dir := filepath.Join(t.TempDir(), "etcd")
	log := slog.New(slog.NewTextHandler(&logged, nil))
	first, err := embedded.Start(t.Context(), dir, 0, log)
	require.NoError(t, err)
	_, err = first.Client.Put(t.Context(), "key", "value")
	first.Close()
	require.NoError(t, err)

	second, err := embedded.Start(t.Context(), dir, 0, log)
	require.NoError(t, err)
	reply, err := second.Client.Get(t.Context(), "key")
	second.Close()
	require.NoError(t, err)
	require.Len(t, reply.Kvs, 1)
	require.Equal(t, "value", string(reply.Kvs[0].GetValue()))
	require.Empty(t, logged.String())
}

func TestAnUnusableDirectoryIsNamed(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(file, nil, 0o600))
	_, err := embedded.Start(t.Context(), file, 0, slog.New(slog.DiscardHandler))
	require.ErrorContains(t, err, "starting etcd in "+file)
}
