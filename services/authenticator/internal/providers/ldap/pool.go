package ldap

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/sekisho/sekisho/services/authenticator/provider"
)

const (
	// maxIdle is shorter than the time after which firewalls drop a quiet connection without a word.
	maxIdle = time.Minute
	// penalty is how long a server that failed is tried after the others.
	penalty = 30 * time.Second
)

// pool lends connections to the first server that answers.
type pool struct {
	dialer  *dialer
	servers []server
	log     *slog.Logger
	now     func() time.Time
	// slots bounds all connections, not only busy ones, since none is dialled while another is idle.
	slots chan struct{}

	mu     sync.Mutex
	idle   []*conn
	failed map[server]time.Time
	closed bool
}

func newPool(d *dialer, servers []server, size int, log *slog.Logger) *pool {
	return &pool{dialer: d, servers: servers, log: log, now: time.Now, slots: make(chan struct{}, size), failed: map[server]time.Time{}}
}

// use runs work, and runs it again elsewhere for as long as servers are unreachable. Any answer is final: a wrong
// password tried on each replica would count against the account each time.
func (p *pool) use(ctx context.Context, work func(*conn) error) error {
	select {
	case p.slots <- struct{}{}:
		defer func() { <-p.slots }()
	case <-ctx.Done():
		return fmt.Errorf("waiting for one of %d connections (maxConnections): %w", cap(p.slots), ctx.Err())
	}
	var failures []error
	for _, s := range p.inOrder() {
		err := p.useServer(ctx, s, work)
		if err != nil {
			err = fmt.Errorf("%s: %w", s.address(), err)
		}
		if !errors.Is(err, errUnreachable) {
			p.setFailed(s, time.Time{})
			return err
		}
		if failures = append(failures, err); ctx.Err() != nil {
			break
		}
		p.setFailed(s, p.now())
		if len(failures) < len(p.servers) {
			p.log.WarnContext(ctx, "an LDAP server failed; trying the next", "error", err)
			provider.Step(ctx, "connect", "trying the next server, after %v", err)
		}
	}
	return errors.Join(failures...)
}

func (p *pool) useServer(ctx context.Context, s server, work func(*conn) error) error {
	if c := p.take(ctx, s); c != nil {
		// A server that restarted has dropped its connections and will take a new one. One that hangs will not.
		err := p.run(c, work)
		if !errors.Is(err, errUnreachable) || ctx.Err() != nil {
			return err
		}
		if p.closeIdle(); errors.Is(err, errSilent) && len(p.servers) > 1 {
			return err
		}
	}
	c, err := p.dialer.dial(ctx, s)
	if err != nil {
		return err
	}
	return p.run(c, work)
}

func (p *pool) run(c *conn, work func(*conn) error) error {
	finished := false
	defer func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if !finished || c.broken || p.closed {
			c.close()
			return
		}
		c.idleSince = p.now()
		p.idle = append(p.idle, c)
	}()
	err := work(c)
	finished = true // Not after a panic.
	return err
}

// take returns an idle connection to s, or nil. A watched login gets none, so that it shows every step.
func (p *pool) take(ctx context.Context, s server) *conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(p.idle) > 0 {
		c := p.idle[0]
		p.idle = slices.Delete(p.idle, 0, 1)
		if c.server == s && !c.ldap.IsClosing() && p.now().Sub(c.idleSince) < maxIdle && !provider.Watched(ctx) {
			return c
		}
		c.close()
	}
	return nil
}

// inOrder is the config's order, but for servers that failed lately: they come last, the latest last of all.
func (p *pool) inOrder() []server {
	p.mu.Lock()
	defer p.mu.Unlock()
	for s, when := range p.failed {
		if p.now().Sub(when) >= penalty {
			delete(p.failed, s)
		}
	}
	return slices.SortedStableFunc(slices.Values(p.servers), func(a, b server) int { return p.failed[a].Compare(p.failed[b]) })
}

func (p *pool) setFailed(s server, when time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.failed[s] = when
}

func (p *pool) closeIdle() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, c := range p.idle {
		c.close()
	}
	p.idle = nil
}

func (p *pool) close() {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	p.closeIdle()
}
