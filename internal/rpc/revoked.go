package rpc

import (
	"context"
	"crypto/x509"
	"net"
	"net/netip"

	"google.golang.org/grpc/credentials"

	"github.com/sekisho/sekisho/internal/audit"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/request"
)

// A peer with a revoked certificate loses its connection, rather than having each call refused. So a part whose
// certificate has been replaced connects again with the new one, and meanwhile its callers see an outage, and never
// what looks like a bad token.

// peerConn is a connection that its Identity knows of until it is closed.
type peerConn struct {
	net.Conn
	identity *Identity
	// socket is the connection below TLS. Closing it does not wait for the peer to read an alert.
	socket      net.Conn
	certificate *x509.Certificate
	// trail is nil for a connection that this end made.
	trail *audit.Trail
}

func (c *peerConn) Close() error {
	c.identity.conns.Delete(c)
	return c.Conn.Close()
}

// admit finishes a handshake, full or resumed.
func (t transport) admit(socket, secured net.Conn, info credentials.AuthInfo) (net.Conn, credentials.AuthInfo, error) {
	tlsInfo, _ := info.(credentials.TLSInfo)
	chain := tlsInfo.State.PeerCertificates
	if len(chain) == 0 {
		return secured, info, nil
	}
	conn := &peerConn{Conn: secured, identity: t.identity, socket: socket, certificate: chain[0], trail: t.trail}
	// It is stored first, so that a revocation is seen either here or by CloseRevoked.
	t.identity.conns.Store(conn, nil)
	if err := conn.closeIfRevoked(); err != nil {
		return nil, nil, err
	}
	return conn, info, nil
}

// CloseRevoked closes the open connections whose peer has a certificate that is now revoked.
func (i *Identity) CloseRevoked() {
	for key := range i.conns.Range {
		conn, _ := key.(*peerConn)
		_ = conn.closeIfRevoked() // It has logged the cause.
	}
}

func (c *peerConn) closeIfRevoked() error {
	err := c.identity.Revoked.Check(c.certificate)
	if err == nil {
		return nil
	}
	remote := c.RemoteAddr().String()
	if c.identity.Log != nil {
		c.identity.Log.Warn("closing a connection", "peer", remote, "cause", err)
	}
	source, _ := netip.ParseAddrPort(remote) // Without an address, the event has no source.
	ctx := request.With(context.Background(), request.Info{ID: request.NewID(), Source: source.Addr().Unmap()})
	record := audit.Record{Event: audit.CallerRefused, Actor: Caller{}.Name()}
	audit.Refusal(audit.With(ctx, c.trail), record, revokedFault(err))

	c.identity.conns.Delete(c)
	_ = c.socket.Close() // It fails only if it is closed already.
	return err
}

func revokedFault(cause error) error { return fault.New(fault.CertificateRevoked, "%v", cause) }

// CheckRevoked refuses the certificate chain that an HTTP client presented to the gateway, if it has been revoked. It is
// asked at every request, since the connection or its TLS session may be older than the revocation.
func (i *Identity) CheckRevoked(chain [][]byte) error {
	if len(chain) == 0 || i.Revoked.Len() == 0 {
		return nil
	}
	leaf, err := x509.ParseCertificate(chain[0])
	if err != nil {
		return fault.New(fault.CallerUnknown, "the certificate cannot be read").Because(err)
	}
	if err := i.Revoked.Check(leaf); err != nil {
		return revokedFault(err)
	}
	return nil
}
