package pki_test

import (
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestVerifyClient(t *testing.T) {
	ca := must(pki.NewCA("ours"))
	other := must(pki.NewCA("other"))
	roots := pki.Pool(ca.Certificate)
	client := pki.Spec{Role: pki.Admin, Client: true}
	good := must(ca.Issue(client))
	assert.Equal(t, pki.Admin, pki.RoleOf(must(pki.VerifyClient([][]byte{good.Certificate.Raw}, roots))))

	badChains := map[string][][]byte{
		"none":             nil,
		"noise":            {[]byte("noise")},
		"another CA":       {must(other.Issue(client)).Certificate.Raw, other.Certificate.Raw},
		"server only":      {must(ca.Issue(pki.Spec{Hosts: []string{"a"}})).Certificate.Raw},
		"expired":          {must(ca.Issue(pki.Spec{Client: true, Lifetime: -time.Minute})).Certificate.Raw},
		"signed by a leaf": {must(good.Issue(client)).Certificate.Raw, good.Certificate.Raw},
	}
	for name, chain := range badChains {
		_, err := pki.VerifyClient(chain, roots)
		require.Error(t, err, name)
	}
	_, err := pki.VerifyClient([][]byte{good.Certificate.Raw}, nil)
	require.ErrorContains(t, err, "no CA")
}

func TestRoleNeedsExactlyOneKnownOU(t *testing.T) {
	rolesByUnits := map[string]pki.Role{
		"gateway":       pki.Gateway,
		"":              "",
		"Admin":         "",
		"service admin": "",
	}
	for units, want := range rolesByUnits {
		var certificate x509.Certificate
		certificate.Subject.OrganizationalUnit = strings.Fields(units)
		assert.Equal(t, want, pki.RoleOf(&certificate), units)
	}
}

func TestParseCertificates(t *testing.T) {
	one := string(pki.EncodeCertificates(must(pki.NewCA("a")).Certificate))
	bundlesOfTwo := []string{
		one + "# comment\n" + one,
		strings.TrimSpace(one) + one,
		strings.ReplaceAll(one+one, "\n", "\r\n   "),
	}
	for _, text := range bundlesOfTwo {
		assert.Len(t, must(pki.ParseCertificates([]byte(text))), 2)
	}

	truncated := one[:200]
	messagesByBundle := map[string]string{
		"":              "has no",
		one + truncated: "only 1 of its 2",
		truncated + one: "only 1 of its 2",
	}
	for text, want := range messagesByBundle {
		_, err := pki.ParseCertificates([]byte(text))
		require.ErrorContains(t, err, want)
	}
}

func TestSaveAndLoad(t *testing.T) {
	ca := must(pki.NewCA("a"))
	stem := filepath.Join(t.TempDir(), "ca")
	require.NoError(t, ca.Save(stem))
	assert.True(t, must(pki.LoadPair(stem)).Certificate.Equal(ca.Certificate))
	assert.EqualValues(t, 0o600, must(os.Stat(stem+".key")).Mode())

	badKeysByMessage := map[string][]byte{
		"does not match": must(must(pki.NewCA("b")).EncodeKey()),
		"passphrase":     pem.EncodeToMemory(&pem.Block{Type: "ENCRYPTED PRIVATE KEY", Bytes: []byte("x")}),
	}
	for want, key := range badKeysByMessage {
		require.NoError(t, os.WriteFile(stem+".key", key, 0o600))
		_, err := pki.LoadPair(stem)
		require.ErrorContains(t, err, want)
	}
}
