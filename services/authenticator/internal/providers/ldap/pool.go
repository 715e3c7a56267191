package ldap

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/sekisho/sekisho/services/authenticator/provider"
)

const (
	// maxIdleTime is how long an unused connection stays fit for reuse. It is shorter than the time after which
	// firewalls silently drop an idle connection.
	maxIdleTime = time.Minute
	// failbackAfter is how long a server that has failed is tried only after the others.
	failbackAfter = 30 * time.Second
)

// pool lends out connections to the first server that answers.
type pool struct {
	dialer  *dialer
	servers []server
	log     *slog.Logger
	// failoverLog spaces out the log lines while every server is down, when each recheck would write one.
	failoverLog rate.Sometimes
	now         func() time.Time
	// slots is a semaphore for the connections in use. That limits the idle ones too, because a connection is
	// dialled only when none is idle.
	slots chan struct{}

	mu       sync.Mutex
	idle     []*conn
	failedAt map[server]time.Time
	closed   bool
}

func newPool(d *dialer, servers []server, size int, log *slog.Logger) *pool {
	return &pool{
		dialer:      d,
		servers:     servers,
		log:         log,
		failoverLog: rate.Sometimes{Interval: failbackAfter},
		now:         time.Now,
		slots:       make(chan struct{}, size),
		failedAt:    map[server]time.Time{},
	}
}

// withConn runs work on a connection. If the server is unreachable, it runs work again on the next server. Any other
// result is final, because a wrong password that was tried on each replica would count against the account each time.
func (p *pool) withConn(ctx context.Context, work func(*conn) error) error {
	select {
	case p.slots <- struct{}{}:
		defer func() { <-p.slots }()
	case <-ctx.Done():
		return fmt.Errorf("waiting for one of %d connections (maxConnections): %w", cap(p.slots), ctx.Err())
	}

	var failures []error
	for _, s := range p.serversInOrder() {
		err := p.tryServer(ctx, s, work)
		if err == nil {
			p.markReachable(s)
			return nil
		}
		err = fmt.Errorf("%s: %w", s.address(), err)
		if !errors.Is(err, errUnreachable) {
			p.markReachable(s)
			return err
		}
		failures = append(failures, err)
		if ctx.Err() != nil {
			// The caller gave up, which is not the server's fault.
			break
		}
		p.markFailed(s)
		if len(failures) < len(p.servers) {
			p.failoverLog.Do(func() { p.log.WarnContext(ctx, "an LDAP server failed; trying the next", "error", err) })
			provider.Step(ctx, "connect", "trying the next server, after %v", err)
		}
	}
	return errors.Join(failures...)
}

// tryServer runs work on an idle connection to s. If there is none, or it turns out to be dead, it dials a new one.
func (p *pool) tryServer(ctx context.Context, s server, work func(*conn) error) error {
	if idle := p.takeIdle(ctx, s); idle != nil {
		err := p.runAndRelease(idle, work)
		if !errors.Is(err, errUnreachable) || ctx.Err() != nil {
			return err
		}
		// The other idle connections are probably dead too.
		p.closeIdle()
		// A server that has restarted drops its old connections and accepts a new one. A server that hangs would
		// hang again, so the time is better spent on another server if there is one.
		if errors.Is(err, errTimeout) && len(p.servers) > 1 {
			return err
		}
	}
	c, err := p.dialer.dial(ctx, s)
	if err != nil {
		return err
	}
	return p.runAndRelease(c, work)
}

// runAndRelease runs work, and then returns the connection to the pool. If work panics, the connection's state is
// unknown, so it is closed.
func (p *pool) runAndRelease(c *conn, work func(*conn) error) error {
	panicked := true
	defer func() {
		if panicked {
			c.broken = true
		}
		p.release(c)
	}()
	err := work(c)
	panicked = false
	return err
}

func (p *pool) release(c *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if c.broken || p.closed {
		c.close()
		return
	}
	c.idleSince = p.now()
	p.idle = append(p.idle, c)
}

// takeIdle returns an idle connection to s, or nil. It closes the unsuitable ones that it passes over. A login whose
// steps are being reported gets none, so that the report includes connecting.
func (p *pool) takeIdle(ctx context.Context, s server) *conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(p.idle) > 0 {
		c := p.idle[0]
		p.idle = slices.Delete(p.idle, 0, 1)
		fresh := !c.ldap.IsClosing() && p.now().Sub(c.idleSince) < maxIdleTime
		if fresh && c.server == s && !provider.Watched(ctx) {
			return c
		}
		c.close()
	}
	return nil
}

// serversInOrder returns the servers in the config's order, except that those that failed recently come last, in the
// order in which they failed.
func (p *pool) serversInOrder() []server {
	p.mu.Lock()
	defer p.mu.Unlock()
	for s, failedAt := range p.failedAt {
		if p.now().Sub(failedAt) >= failbackAfter {
			delete(p.failedAt, s)
		}
	}
	// A server that has not failed has the zero time, which sorts first.
	servers := slices.Clone(p.servers)
	slices.SortStableFunc(servers, func(a, b server) int { return p.failedAt[a].Compare(p.failedAt[b]) })
	return servers
}

func (p *pool) markFailed(s server) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.failedAt[s] = p.now()
}

func (p *pool) markReachable(s server) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.failedAt, s)
}

func (p *pool) closeIdle() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range p.idle {
		c.close()
	}
	p.idle = nil
}

// close closes the idle connections, and each of the others when its login ends. A late login still works.
func (p *pool) close() {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	p.closeIdle()
}
