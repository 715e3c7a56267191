package ldap

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	goldap "github.com/go-ldap/ldap/v3"

	"github.com/sekisho/sekisho/services/authenticator/provider"
)

const maxReplyBytes = 4 << 20

var (
	// errUnreachable marks a failure that another connection, or another server, may not have.
	errUnreachable = errors.New("the server is not available")
	errSilent      = errors.New("no answer within timeoutSeconds")
	errTooLarge    = errors.New("the reply is over the limit of 4 MiB")
)

// advice is what an operator can do about a result code.
var advice = map[uint16]string{
	goldap.LDAPResultOperationsError:         "the server may want bindDN and bindPassword",
	goldap.LDAPResultSizeLimitExceeded:       "raise the server's size limit for the search account",
	goldap.LDAPResultStrongAuthRequired:      "the server wants TLS; remove insecure",
	goldap.LDAPResultConfidentialityRequired: "the server wants TLS; remove insecure",
	goldap.LDAPResultReferral:                "referrals are not followed; check the base DN",
	goldap.LDAPResultNoSuchObject:            "check the base DN, and that the search account may read it",
}

// dialer is how to connect to any of the servers.
type dialer struct {
	// tls is nil when the config says insecure.
	tls                  *tls.Config
	bindDN, bindPassword string
	timeout              time.Duration
}

// conn is one connection, used by one login at a time.
type conn struct {
	*dialer
	server server
	socket *meteredSocket
	ldap   *goldap.Conn
	// canSearch is false while the connection is bound as anyone but the search account.
	canSearch bool
	broken    bool
	idleSince time.Time
}

// meteredSocket stops a reply that is too large, since go-ldap would hold all of it.
type meteredSocket struct {
	net.Conn
	read atomic.Int64
}

func (s *meteredSocket) Read(into []byte) (int, error) {
	n, err := s.Conn.Read(into)
	if s.read.Add(int64(n)) > maxReplyBytes {
		return 0, errTooLarge
	}
	return n, err
}

func (d *dialer) dial(ctx context.Context, to server) (*conn, error) {
	socket, err := (&net.Dialer{Timeout: d.timeout}).DialContext(ctx, "tcp", to.address())
	if err != nil {
		return nil, fmt.Errorf("connect: %w: %w", errUnreachable, err)
	}
	provider.Step(ctx, "connect", "connected to %s", to.address())
	c := &conn{dialer: d, server: to, socket: &meteredSocket{Conn: socket}, canSearch: d.bindDN == ""}
	if err := c.do(ctx, func() error { return c.start(ctx) }); err != nil {
		c.close()
		if !errors.Is(err, errUnreachable) {
			err = fmt.Errorf("%w: it refused StartTLS: %w", errUnreachable, err)
		}
		return nil, fmt.Errorf("TLS: %w", err)
	}
	if state, secure := c.ldap.TLSConnectionState(); secure {
		provider.Step(ctx, "TLS", "%s, with a trusted certificate for %s", tls.VersionName(state.Version), to.host)
	} else {
		provider.Step(ctx, "TLS", "not used, since insecure is true")
	}
	return c, nil
}

func (c *conn) start(ctx context.Context) error {
	var settings *tls.Config
	if c.tls != nil {
		settings = c.tls.Clone()
		settings.ServerName = c.server.host
	}
	var stream net.Conn = c.socket
	if c.server.ldaps {
		secure := tls.Client(c.socket, settings)
		if err := secure.HandshakeContext(ctx); err != nil {
			return err
		}
		stream = secure
	}
	c.ldap = goldap.NewConn(stream, c.server.ldaps)
	c.ldap.Start()
	if settings == nil || c.server.ldaps {
		return nil
	}
	return c.ldap.StartTLS(settings)
}

// do runs one operation. go-ldap takes no context, so one that is out of time is ended by closing its socket.
func (c *conn) do(ctx context.Context, operation func() error) error {
	ctx, cancel := context.WithTimeoutCause(ctx, c.timeout, errSilent)
	defer cancel()
	c.socket.read.Store(0)
	stop := context.AfterFunc(ctx, func() { _ = c.socket.Close() })
	err := operation()
	result, answered := errors.AsType[*goldap.Error](err)
	switch {
	case !stop():
		err = context.Cause(ctx)
	case err == nil:
		return nil
	case c.socket.read.Load() > maxReplyBytes:
		c.broken = true
		return errTooLarge
	case !answered || goldap.IsErrorAnyOf(result, goldap.ErrorNetwork, goldap.LDAPResultBusy, goldap.LDAPResultUnavailable):
	case advice[result.ResultCode] != "":
		return fmt.Errorf("%w (%s)", err, advice[result.ResultCode])
	default:
		return err
	}
	c.broken = true
	return fmt.Errorf("%w: %w", errUnreachable, err)
}

// bindForSearch makes sure that no search runs with the rights of whoever logged in last.
func (c *conn) bindForSearch(ctx context.Context) error {
	if c.canSearch {
		return nil
	}
	err := c.do(ctx, func() error {
		if c.bindDN == "" {
			return c.ldap.UnauthenticatedBind("")
		}
		return c.ldap.Bind(c.bindDN, c.bindPassword)
	})
	if err != nil {
		return fmt.Errorf("bind as the search account %q (bindDN, bindPassword): %w", c.bindDN, err)
	}
	c.canSearch = true
	return nil
}

// bindAs checks a person's password.
func (c *conn) bindAs(ctx context.Context, dn string, password []byte) error {
	c.canSearch = false
	err := c.do(ctx, func() error { return c.ldap.Bind(dn, string(password)) })
	if goldap.IsErrorAnyOf(err, goldap.LDAPResultInvalidCredentials, goldap.LDAPResultInappropriateAuthentication) {
		return fmt.Errorf("%w: bind as %q: %w", provider.ErrRejected, dn, err)
	} else if err != nil {
		return fmt.Errorf("bind as %q: %w", dn, err)
	}
	return nil
}

// search dereferences no alias and follows no reference. With an error, the result holds what came before it.
func (c *conn) search(ctx context.Context, request goldap.SearchRequest) (*goldap.SearchResult, error) {
	if err := c.bindForSearch(ctx); err != nil {
		return nil, err
	}
	request.TimeLimit = int(c.timeout.Seconds())
	var result *goldap.SearchResult
	err := c.do(ctx, func() (err error) {
		result, err = c.ldap.Search(&request)
		return err
	})
	if err != nil {
		return result, fmt.Errorf("search under %q: %w", request.BaseDN, err)
	}
	return result, nil
}

// read returns some attributes of one entry. It has none if the search account may not see it.
func (c *conn) read(ctx context.Context, dn string, attributes ...string) (*goldap.Entry, error) {
	result, err := c.search(ctx, goldap.SearchRequest{BaseDN: dn, Scope: goldap.ScopeBaseObject, Filter: anyEntry, Attributes: attributes})
	if err != nil || len(result.Entries) == 0 {
		return &goldap.Entry{}, err
	}
	return result.Entries[0], nil
}

func (c *conn) close() {
	// The socket first, so that go-ldap has no write to wait for.
	_ = c.socket.Close()
	if c.ldap != nil {
		_ = c.ldap.Close()
	}
}
