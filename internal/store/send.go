package store

import (
	"context"
	"errors"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/sekisho/sekisho/internal/retry"
)

// memberTimeout is how long one member has to answer a request that may be resent, before the next is tried.
const memberTimeout = 2 * time.Second

var resendBackoff = retry.Constant(50 * time.Millisecond)

// resendMode says what to do with a transaction that got no answer, and so may or may not have been applied.
type resendMode int

const (
	neverResend resendMode = iota
	resendIfUnanswered
)

// txnReply is etcd's answer to the last copy of a transaction. The response is nil after an error.
type txnReply struct {
	*clientv3.TxnResponse
	// unanswered is true if a copy that got no answer may have been applied.
	unanswered bool
}

// send runs a transaction, and retries it until ctx ends where that is safe. etcd's client retries none itself.
func (s *Store) send(ctx context.Context, ops []clientv3.Op, mode resendMode) (txnReply, error) {
	var reply txnReply
	policy := retry.Policy{
		Backoff: resendBackoff,
		If: func(err error) bool {
			if isEtcdError(err, rpctypes.ErrNoLeader) {
				// The member refused it outright, so it was not applied.
				return true
			}
			if mode == resendIfUnanswered && isUnanswered(err) {
				reply.unanswered = true
				return true
			}
			return false
		},
	}
	err := policy.Do(ctx, func() (err error) {
		reply.TxnResponse, err = s.sendOnce(ctx, ops, mode)
		return err
	})
	return reply, err
}

func (s *Store) sendOnce(ctx context.Context, ops []clientv3.Op, mode resendMode) (*clientv3.TxnResponse, error) {
	// A member that is electing a leader then fails at once, and the next attempt goes to another.
	ctx = clientv3.WithRequireLeader(ctx)
	if mode == resendIfUnanswered {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, memberTimeout)
		defer cancel()
	}
	return s.client.Txn(ctx).Then(ops...).Commit()
}

// isUnanswered reports whether the error leaves it open what became of the request.
func isUnanswered(err error) bool {
	if etcdErr, ok := errors.AsType[rpctypes.EtcdError](rpctypes.Error(err)); ok {
		return etcdErr.Code() == codes.Unavailable
	}
	return status.Code(err) == codes.Unavailable || errors.Is(err, context.DeadlineExceeded)
}
