package server

import (
	"context"
	"sync"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/internal/store/quota"
)

func (s *server) connectMembers(etcd *clientv3.Client) (*quota.Cluster, error) {
	settings := s.startConfig.Sekisho.Etcd
	cluster, err := quota.Connect(etcd, quota.Options{Bytes: settings.QuotaBytes, LeaveAlone: !settings.ReclaimSpace})
	if err != nil {
		return nil, err
	}
	s.onClose(cluster.Close)
	return cluster, nil
}

// guardQuota keeps etcd short of its quota until the process stops. It comes before the stores are opened, since that
// may need a write, and so an alarm to be disarmed.
func (s *server) guardQuota(ctx context.Context, cluster *quota.Cluster) *quota.Guard {
	// The requests that are drained after ctx has ended still need the guard.
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	s.onClose(func() {
		cancel()
		running.Wait()
	})
	guard := quota.NewGuard(cluster, s.log)
	running.Go(func() { guard.Run(ctx) })
	// One of the two services is enough.
	if s.runs(pki.TokenIssuer) {
		running.Go(func() { quota.NewReclaimer(cluster, s.log).Run(ctx) })
	}
	return guard
}
