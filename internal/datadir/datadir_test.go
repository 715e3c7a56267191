package datadir_test

import (
	"crypto/x509"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/datadir"
	"github.com/sekisho/sekisho/internal/pki"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func provisioned(t *testing.T, hosts ...string) datadir.Dir {
	t.Helper()
	dir := datadir.Dir(filepath.Join(t.TempDir(), "data"))
	assert.Len(t, must(dir.Provision(hosts, pki.RenewWithin)), len(datadir.Authorities())+len(dir.Leaves(nil)))
	return dir
}

func certificate(bundle datadir.Bundle) *x509.Certificate {
	return must(pki.LoadPair(bundle.Stem)).Certificate
}

func verify(leaf *x509.Certificate, caFile, host string) error {
	_, err := leaf.Verify(x509.VerifyOptions{
		Roots:     pki.Pool(must(pki.LoadCertificates(pki.Disk{}, caFile))...),
		DNSName:   host,
		KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny},
	})
	return err
}

func TestProvisionIsCompleteAndIdempotent(t *testing.T) {
	hosts := []string{"", "Login.example", "2001:DB8::0:1"}
	dir := provisioned(t, hosts...)
	for _, leaf := range dir.Leaves(hosts) {
		made := certificate(leaf.Bundle)
		assert.Equal(t, leaf.Spec.Role, pki.RoleOf(made))
		require.NoError(t, verify(made, leaf.Bundle.CA, ""))
		for _, ca := range datadir.Authorities() {
			trusted := verify(made, dir.Authority(ca)+".crt", "") == nil
			assert.Equal(t, ca == leaf.Authority, trusted, "%s under %s", leaf.Bundle.Stem, ca)
		}
	}
	assert.Equal(t, "Login.example", certificate(dir.Serving()).Subject.CommonName)
	assert.NoFileExists(t, dir.EtcdClient(pki.Gateway).Cert())
	assert.EqualValues(t, 0o600, must(os.Stat(dir.MasterKey())).Mode())

	master := must(os.ReadFile(dir.MasterKey()))
	assert.Empty(t, must(dir.Provision(hosts, pki.RenewWithin)))
	assert.Equal(t, master, must(os.ReadFile(dir.MasterKey())))
}

func TestNewHostKeepsTheKeyAndTheOldHosts(t *testing.T) {
	dir := provisioned(t, "old.example")
	before := certificate(dir.Serving())
	assert.Equal(t, []string{dir.Serving().Cert()}, must(dir.Provision([]string{"new.example"}, pki.RenewWithin)))
	after := certificate(dir.Serving())
	assert.Equal(t, before.RawSubjectPublicKeyInfo, after.RawSubjectPublicKeyInfo)
	for _, host := range []string{"old.example", "new.example", "127.0.0.1"} {
		require.NoError(t, verify(after, dir.Serving().CA, host))
	}
}

func TestLeavesAreRenewedShortlyBeforeTheyExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := provisioned(t)
		time.Sleep(pki.LeafLifetime - pki.RenewWithin - time.Hour)
		assert.Empty(t, must(dir.Provision(nil, pki.RenewWithin)))
		time.Sleep(2 * time.Hour)
		assert.Len(t, must(dir.Provision(nil, pki.RenewWithin)), len(dir.Leaves(nil)))
		assert.Equal(t, time.Now().Add(pki.LeafLifetime).UTC(), certificate(dir.Serving()).NotAfter)
	})
}

func TestRenewedAuthorityKeepsAllTrust(t *testing.T) {
	dir := provisioned(t)
	bundle := dir.Role(pki.TokenIssuer)
	before := certificate(bundle)
	oldCA := must(os.ReadFile(bundle.CA))
	added := must(pki.NewCA("the operator's")).Certificate
	require.NoError(t, os.WriteFile(dir.Path("old.crt"), oldCA, 0o600))
	require.NoError(t, os.WriteFile(bundle.CA, append(oldCA, pki.EncodeCertificates(added)...), 0o600))

	must(dir.Provision(nil, 2*pki.CALifetime))
	after := certificate(bundle)
	assert.NotEqual(t, before.SerialNumber, after.SerialNumber)
	assert.Equal(t, before.RawSubjectPublicKeyInfo, after.RawSubjectPublicKeyInfo)
	require.NoError(t, verify(before, bundle.CA, "token-issuer"))
	require.NoError(t, verify(after, dir.Path("old.crt"), "token-issuer"))
	renewed := must(pki.LoadPair(dir.Authority(datadir.ServicesCA))).Certificate
	assert.Equal(t, pki.EncodeCertificates(renewed, added), must(os.ReadFile(bundle.CA)))
}

func TestReplacedAuthorityIsNoLongerTrusted(t *testing.T) {
	dir := provisioned(t)
	bundle := dir.Role(pki.Admin)
	before := certificate(bundle)
	require.NoError(t, os.Remove(dir.Authority(datadir.ServicesCA)+".crt"))
	must(dir.Provision(nil, pki.RenewWithin))
	require.NoError(t, verify(certificate(bundle), bundle.CA, ""))
	require.Error(t, verify(before, bundle.CA, ""))
	assert.NotEqual(t, before.RawSubjectPublicKeyInfo, certificate(bundle).RawSubjectPublicKeyInfo,
		"a key is replaced together with its CA")
}

func TestDamagedKeyIsReported(t *testing.T) {
	dir := provisioned(t)
	require.NoError(t, os.WriteFile(dir.Serving().Key(), nil, 0o600))
	_, err := dir.Provision(nil, pki.RenewWithin)
	require.ErrorContains(t, err, "delete the certificate")
	require.NoError(t, os.Remove(dir.Serving().Cert()))
	assert.Equal(t, []string{dir.Serving().Cert()}, must(dir.Provision(nil, pki.RenewWithin)))
}

func TestConcurrentStartsProvisionOnce(t *testing.T) {
	dir := datadir.Dir(t.TempDir())
	var starts sync.WaitGroup
	var written atomic.Int64
	for range 4 {
		starts.Go(func() {
			paths := must(dir.Provision(nil, pki.RenewWithin))
			written.Add(int64(len(paths)))
		})
	}
	starts.Wait()
	assert.EqualValues(t, len(datadir.Authorities())+len(dir.Leaves(nil)), written.Load())
}

func TestLockDatabase(t *testing.T) {
	dir := datadir.Dir(t.TempDir())
	unlock := must(datadir.LockDatabase(dir.Database()))
	_, err := datadir.LockDatabase(dir.Database())
	require.ErrorContains(t, err, "another server is using it")
	require.NoError(t, unlock())
	unlock = must(datadir.LockDatabase(dir.Database()))
	require.NoError(t, unlock())
}
