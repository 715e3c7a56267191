package client

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"path/filepath"
	"sync/atomic"

	"google.golang.org/grpc/credentials"

	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/internal/revocation"
)

// reloadingCredentials are TLS credentials that read their folder again before each handshake. Sekisho closes a
// connection after five minutes, so a replaced certificate stays in use for at most that long.
type reloadingCredentials struct {
	// The embedded credentials supply the methods that do not depend on the certificate.
	credentials.TransportCredentials
	folder string
	// lastGood is the config from the last time that the folder could be read.
	lastGood atomic.Pointer[tls.Config]
	// revoked has the servers' certificates that the folder's revocation list has named.
	revoked revocation.Set
}

func newReloadingCredentials(folder string) (*reloadingCredentials, error) {
	// The program may change its working directory later.
	folder, err := filepath.Abs(folder)
	if err != nil {
		return nil, err
	}
	c := &reloadingCredentials{TransportCredentials: credentials.NewTLS(nil), folder: folder}
	if err := c.reload(); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *reloadingCredentials) reload() error {
	pair, err := pki.LoadService(c.folder)
	if err != nil {
		return err
	}
	roots, err := pki.LoadCertificates(pki.Disk{}, filepath.Join(c.folder, "ca.crt"))
	if err != nil {
		return err
	}
	list, err := revocation.Load(pki.Disk{}, filepath.Join(c.folder, "ca.crt"))
	if err != nil {
		return err
	}
	c.revoked.Add(list)
	c.lastGood.Store(&tls.Config{
		MinVersion:       tls.VersionTLS13,
		Certificates:     []tls.Certificate{*pair},
		RootCAs:          pki.Pool(roots...),
		VerifyConnection: func(state tls.ConnectionState) error { return c.revoked.Check(state.PeerCertificates[0]) },
	})
	return nil
}

func (c *reloadingCredentials) ClientHandshake(
	ctx context.Context, authority string, conn net.Conn,
) (net.Conn, credentials.AuthInfo, error) {
	if err := c.reload(); err != nil {
		// The files may be half-way through being replaced.
		slog.WarnContext(ctx, "sekisho: keeping the last good certificate", "error", err)
	}
	return credentials.NewTLS(c.lastGood.Load()).ClientHandshake(ctx, authority, conn)
}

// Clone returns the receiver. The embedded method would return credentials with no certificate.
func (c *reloadingCredentials) Clone() credentials.TransportCredentials { return c }
