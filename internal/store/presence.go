package store

import (
	"context"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

const (
	replicas Table = "replicas"
	// presenceTTLSeconds is how long a replica that has died still seems to run.
	presenceTTLSeconds = 10
	// PresenceInterval is how often to call Presence.Renew.
	PresenceInterval = 2 * time.Second
)

// Presence tells the other replicas that this one is running, by a key with a lease.
type Presence struct {
	store *Store
	key   Key

	mu    sync.Mutex
	lease clientv3.LeaseID
}

// NewPresence returns the presence of the replica with this name. Others see it from the first Renew.
func (s *Store) NewPresence(name string) *Presence {
	return &Presence{store: s, key: replicas.Key(name)}
}

// Renew keeps the replica among RunningReplicas for a few seconds more.
func (p *Presence) Renew(ctx context.Context) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()

	entry, err := Get(ctx, p.store, p.key)
	if err != nil {
		return err
	}
	if entry.Exists() && p.lease != clientv3.NoLease {
		_, err := p.store.client.KeepAliveOnce(ctx, p.lease)
		if err == nil {
			return nil
		}
		if !isEtcdError(err, rpctypes.ErrLeaseNotFound) {
			return translate(err)
		}
	}
	lease, err := p.store.client.Grant(ctx, presenceTTLSeconds)
	if err != nil {
		return translate(err)
	}
	if _, err := p.store.client.Put(ctx, p.store.path(p.key), "", clientv3.WithLease(lease.ID)); err != nil {
		return translate(err)
	}
	p.lease = lease.ID
	return nil
}

// Leave takes the replica out of RunningReplicas at once. If etcd does not answer, the lease expires in its place.
func (p *Presence) Leave(ctx context.Context) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.lease == clientv3.NoLease {
		return
	}
	_, _ = p.store.client.Revoke(ctx, p.lease)
	p.lease = clientv3.NoLease
}

// RunningReplicas returns the names of the replicas that have a Presence, in order.
func (s *Store) RunningReplicas(ctx context.Context) ([]string, error) {
	found, err := s.Get(ctx, replicas.Prefix())
	if err != nil {
		return nil, err
	}
	var names []string
	for _, entry := range found.Entries(replicas.Prefix()) {
		names = append(names, entry.Key.Parts()[0])
	}
	return names, nil
}
