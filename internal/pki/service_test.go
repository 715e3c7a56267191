package pki_test

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
)

func TestLoadServiceSaysHowToRenewAnExpiredCertificate(t *testing.T) {
	ca, err := pki.NewCA("services")
	require.NoError(t, err)
	pair, err := ca.Issue(pki.Spec{CommonName: "billing", Role: pki.Service, Client: true, Lifetime: -time.Minute})
	require.NoError(t, err)
	folder := t.TempDir()
	require.NoError(t, pair.Save(filepath.Join(folder, "tls")))
	_, err = pki.LoadService(folder)
	require.ErrorContains(t, err, "certs renew")
}
