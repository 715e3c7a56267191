package harness

import (
	"crypto/tls"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/sekisho/sekisho/internal/datadir"
	"github.com/sekisho/sekisho/internal/pki"
)

// Etcd is an etcd server in a process of its own.
type Etcd struct {
	*Process
	URL     string
	peerURL string
	dir     datadir.Dir
}

// NewEtcd picks the addresses of an etcd, and does not start it.
func NewEtcd(tb testing.TB) *Etcd {
	tb.Helper()
	port := Port(tb)
	return &Etcd{URL: "https://127.0.0.1:" + strconv.Itoa(port), peerURL: "http://127.0.0.1:" + strconv.Itoa(port+1)}
}

// Start runs etcd with the certificates in a data directory. Each client must present a certificate.
func (e *Etcd) Start(tb testing.TB, dir datadir.Dir, args ...string) *Etcd {
	tb.Helper()
	keys := dir.EtcdServer()
	e.dir = dir
	flags := []string{
		"--data-dir", tb.TempDir(),
		"--log-level", "error",
		"--heartbeat-interval", "20",
		"--election-timeout", "200",
		"--listen-client-urls", e.URL,
		"--advertise-client-urls", e.URL,
		"--listen-peer-urls", e.peerURL,
		"--initial-advertise-peer-urls", e.peerURL,
		"--initial-cluster", "default=" + e.peerURL,
		"--cert-file", keys.Cert(),
		"--key-file", keys.Key(),
		"--trusted-ca-file", keys.CA,
		"--client-cert-auth",
	}
	e.Process = Command{Path: Build(tb, "etcd", "./deploy/etcd"), Args: flags}.With(args...).Start(tb)
	e.AwaitPort(tb, strings.TrimPrefix(e.URL, "https://"))
	return e
}

// ClientFiles returns the certificate and key with which token-issuer connects.
func (e *Etcd) ClientFiles() datadir.Bundle { return e.dir.EtcdClient(pki.TokenIssuer) }

// Client connects to etcd as token-issuer does.
func (e *Etcd) Client(tb testing.TB) *clientv3.Client {
	tb.Helper()
	client, err := clientv3.New(clientv3.Config{
		Endpoints: []string{e.URL},
		TLS:       TLS(tb, e.ClientFiles()),
		Logger:    zap.NewNop(),
	})
	require.NoError(tb, err)
	tb.Cleanup(func() { _ = client.Close() })
	return client
}

// Dump returns every key and value.
func (e *Etcd) Dump(tb testing.TB) map[string]string {
	tb.Helper()
	reply, err := e.Client(tb).Get(tb.Context(), "/", clientv3.WithPrefix())
	require.NoError(tb, err)
	all := map[string]string{}
	for _, pair := range reply.Kvs {
		all[string(pair.GetKey())] = string(pair.GetValue())
	}
	return all
}

// TLS returns a client's TLS settings, with the certificate and the CA of a bundle.
func TLS(tb testing.TB, bundle datadir.Bundle) *tls.Config {
	tb.Helper()
	pair, err := pki.LoadKeyPair(pki.Disk{}, bundle.Cert(), bundle.Key())
	require.NoError(tb, err)
	roots, err := pki.LoadCertificates(pki.Disk{}, bundle.CA)
	require.NoError(tb, err)
	return &tls.Config{Certificates: []tls.Certificate{*pair}, RootCAs: pki.Pool(roots...)}
}
