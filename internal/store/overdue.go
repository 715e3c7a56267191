package store

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// leaseEnds has an empty record for each lease that holds records, at lease-ends/<Unix seconds>/<lease ID>. The record
// is on that lease, and so goes with it.
//
// etcd gives every lease its whole lifetime again when it restarts or elects a leader. If that happens often enough,
// none ever expires.
const leaseEnds Table = "lease-ends"

// leaseEndKey pads the time, so that keys are in the order of their ends.
func leaseEndKey(end int64, id clientv3.LeaseID) Key {
	return leaseEnds.Key(fmt.Sprintf("%012d", end), strconv.FormatInt(int64(id), 10))
}

// errNotDue ends the walk at the first lease that has time left.
var errNotDue = errors.New("the lease is not overdue")

// RevokeOverdueLeases removes the expired records whose leases etcd has renewed. It costs one read when there are none,
// however many records are live, and any number of replicas may call it at once.
func (s *Store) RevokeOverdueLeases(ctx context.Context) error {
	// etcd is given time to do it itself.
	const graceSeconds = 5
	firstNotDue := leaseEndKey(time.Now().Unix()-graceSeconds, 0)
	err := s.Walk(ctx, leaseEnds.Prefix(), func(entries []Entry) error {
		for _, entry := range entries {
			if entry.Key >= firstNotDue {
				return errNotDue
			}
			if err := s.revokeLease(ctx, entry.Key); err != nil {
				return err
			}
		}
		return nil
	})
	if errors.Is(err, errNotDue) {
		return nil
	}
	return err
}

func (s *Store) revokeLease(ctx context.Context, key Key) error {
	id, err := strconv.ParseInt(key.Parts()[1], 10, 64)
	if err != nil {
		return fmt.Errorf("reading the lease in %q: %w", key, err)
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	_, err = s.client.Revoke(ctx, clientv3.LeaseID(id))
	if isEtcdError(err, rpctypes.ErrLeaseNotFound) {
		// Another replica was first, or the keys were copied from another etcd without their leases.
		_, err = s.client.Delete(ctx, s.path(key))
	}
	if err != nil {
		return translate(err)
	}
	return nil
}
