package tokens

import (
	"context"
	"time"

	"github.com/sekisho/sekisho/internal/audit"
	"github.com/sekisho/sekisho/internal/opaque"
	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

// record.proto says what each table holds. The last part of every key is the token's digest.
const (
	table store.Table = "tokens"
	// principalIndex lets one user's tokens be listed.
	principalIndex store.Table = "principal-tokens"
	// nonExpiringIndex lets the sweep find the tokens that no lease will remove.
	nonExpiringIndex store.Table = "lasting-tokens"
)

// Table is where tokens are stored.
func Table() store.Table { return table }

// PrincipalIndex is the table whose keys start with the name of a user who has a token.
func PrincipalIndex() store.Table { return principalIndex }

// digestIn returns the digest in a key of the table or of an index.
func digestIn(key store.Key) string {
	parts := key.Parts()
	return parts[len(parts)-1]
}

// put writes a token and its index entries.
func put(tx *store.Txn, digest string, record *recordpb.Token) {
	var expiry time.Time
	if record.GetExpireTime() != nil {
		expiry = record.GetExpireTime().AsTime()
	} else {
		tx.Put(nonExpiringIndex.Key(digest), nil)
	}
	tx.PutUntil(table.Key(digest), record, expiry)
	tx.PutUntil(principalIndex.Key(principalOf(record.GetAuthority()).GetName(), digest), nil, expiry)
}

// remove deletes all that put wrote.
func remove(tx *store.Txn, digest string, authorization *Authorization) {
	tx.Delete(table.Key(digest))
	tx.Delete(principalIndex.Key(principalOf(authorization).GetName(), digest))
	tx.Delete(nonExpiringIndex.Key(digest))
}

// Revoke deletes a token, or a family of refresh tokens, and audits that with the reason.
func Revoke(ctx context.Context, tx *store.Txn, digest string, authorization *Authorization, reason string) {
	remove(tx, digest, authorization)
	event := AuditRecord(audit.TokenRevoked, authorization)
	event.Token = opaque.Prefix + digest
	event.Detail = reason
	tx.AfterCommit(func() { audit.Write(ctx, event) })
}

// Restore writes a token from a backup, with the index entries that a backup leaves out.
func Restore(tx *store.Txn, entry store.Entry) error {
	record, err := store.Decode[*recordpb.Token](entry)
	if err != nil {
		return err
	}
	put(tx, digestIn(entry.Key), record.Value)
	return nil
}
