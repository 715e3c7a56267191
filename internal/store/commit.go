package store

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sekisho/sekisho/internal/batch"
	"github.com/sekisho/sekisho/internal/telemetry"
)

// maxBatchBytes keeps a batch of reads or commits well under etcd's limit of 1.5 MiB for a request.
const maxBatchBytes = 512 << 10

// commit is a Txn on its way to etcd. The batch that it joins fills in the outcome.
type commit struct {
	txn     *Txn
	op      clientv3.Op
	outcome outcome
}

type outcome struct {
	revision Revision
	err      error
}

type commitQueue = batch.Batcher[*commit, outcome]

func (s *Store) newCommitQueue() *commitQueue {
	return &commitQueue{Run: s.commitBatch, Capacity: fanOut, Timeout: timeout}
}

// commit applies the transaction's writes if its guards hold, and returns errConflict if they do not.
func (s *Store) commit(ctx context.Context, tx *Txn) (Revision, error) {
	op, err := s.etcdTxn(ctx, tx)
	if err != nil {
		return 0, err
	}
	result, err := s.queueFor(tx).Do(ctx, &commit{txn: tx, op: op}, s.commitWeight(tx))
	if err != nil {
		return 0, err
	}
	return result.revision, result.err
}

// queueFor keeps apart the commits that would lose something by sharing a batch with others.
func (s *Store) queueFor(tx *Txn) *commitQueue {
	if tx.isIdempotent() {
		// A batch is resent after a timeout only if every commit in it is idempotent.
		return s.idempotentCommits
	}
	if tx.onlyDeletes() {
		// A full etcd refuses any transaction that has a put, and a token must be revocable even then.
		return s.deleteOnlyCommits
	}
	return s.otherCommits
}

// commitWeight is the room that a commit takes in a batch, whose capacity is fanOut.
func (s *Store) commitWeight(tx *Txn) int {
	if len(tx.writes) > fanOut || len(tx.guards) > fanOut {
		// It goes alone, since it needs the room in etcd's limit on operations that the batch would take.
		return fanOut + 1
	}
	size := 0
	for key := range tx.guards {
		size += len(s.prefix) + len(key)
	}
	for _, w := range tx.writes {
		size += len(s.prefix) + len(w.key) + len(w.value)
	}
	const bytesPerCommit = maxBatchBytes / fanOut
	return 1 + size/bytesPerCommit
}

// commitBatch commits a batch in as few rounds as it can, which is usually one.
func (s *Store) commitBatch(ctx context.Context, commits []*commit) ([]outcome, error) {
	waiting := commits
	for len(waiting) > 0 {
		round, conflicting := splitByConflict(waiting)
		s.commitRound(ctx, round)
		waiting = conflicting
	}
	outcomes := make([]outcome, len(commits))
	for i, c := range commits {
		outcomes[i] = c.outcome
	}
	return outcomes, nil
}

// splitByConflict picks the commits that can be the children of one transaction. etcd evaluates the guards of all
// the children before it applies any, so one that uses a key which an earlier one writes must wait.
func splitByConflict(commits []*commit) (round, conflicting []*commit) {
	written := map[Key]bool{}
	for _, c := range commits {
		if c.txn.usesAny(written) {
			conflicting = append(conflicting, c)
			continue
		}
		for _, w := range c.txn.writes {
			written[w.key] = true
		}
		round = append(round, c)
	}
	return round, conflicting
}

// commitRound sends the commits as the children of one transaction, and sets the outcome of each.
func (s *Store) commitRound(ctx context.Context, round []*commit) {
	reply, err := s.sendRound(ctx, round)
	if err != nil {
		failure := s.explainFailure(reply, err)
		for _, c := range round {
			c.outcome = outcome{err: failure}
		}
		return
	}
	for i, c := range round {
		switch {
		case reply.Responses[i].GetResponseTxn().GetSucceeded():
			c.outcome = outcome{revision: Revision(reply.Header.GetRevision())}
		case reply.unanswered:
			// The commit's guards failed, perhaps because its own unanswered copy was applied.
			c.outcome = s.checkApplied(ctx, c.txn)
		default:
			c.outcome = outcome{err: errConflict}
		}
	}
}

func (s *Store) sendRound(ctx context.Context, round []*commit) (txnReply, error) {
	children := make([]clientv3.Op, len(round))
	mode := resendIfUnanswered
	send := s.send
	writes := 0
	for i, c := range round {
		children[i] = c.op
		writes += len(c.txn.writes)
		if !c.txn.isIdempotent() {
			mode = neverResend
		}
		if c.txn.writesCachedTable() {
			send = s.sendWithNewGeneration
		}
	}
	reply, err := send(ctx, children, mode)
	telemetry.Etcd("write", writes, err)
	return reply, err
}

// sendWithNewGeneration is send for a transaction that writes to a cached table.
func (s *Store) sendWithNewGeneration(ctx context.Context, ops []clientv3.Op, mode resendMode) (txnReply, error) {
	defer s.cache.invalidate()
	path := s.path(generationKey)
	first, err := s.send(ctx, append(ops, clientv3.OpPut(path, rand.Text())), mode)
	if !isEtcdError(err, rpctypes.ErrNoSpace) {
		return first, err
	}
	// A full etcd still takes deletes. With no generation, nothing is cached until the next write.
	second, err := s.send(ctx, append(ops, clientv3.OpDelete(path)), mode)
	second.unanswered = second.unanswered || first.unanswered
	return second, err
}

// explainFailure returns the error for the commits of a round that etcd did not carry out.
func (s *Store) explainFailure(reply txnReply, err error) error {
	if !isEtcdError(err, rpctypes.ErrLeaseNotFound) {
		return translate(err)
	}
	s.leases.forget()
	if reply.unanswered {
		return translate(err)
	}
	// Nothing was applied, and the next attempt will get a new lease.
	return errConflict
}

// checkApplied finds out whether an unanswered copy of a commit was applied, by looking for the values it wrote.
func (s *Store) checkApplied(ctx context.Context, tx *Txn) outcome {
	var puts []write
	var keys []Key
	for _, w := range tx.writes {
		if w.setsValue() {
			puts = append(puts, w)
			keys = append(keys, w.key)
		}
	}
	result, err := s.Get(ctx, keys...)
	if err != nil {
		return outcome{err: err}
	}
	var revision Revision
	for _, w := range puts {
		stored := result.Entry(w.key)
		if !stored.Exists() || !bytes.Equal(stored.Value, w.value) {
			// It may have been applied and then overwritten, so it is not safe to start the change over.
			return outcome{err: translate(errors.New("the answer to a write was lost"))}
		}
		revision = stored.Revision
	}
	return outcome{revision: revision}
}
