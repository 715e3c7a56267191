package tokenissuer

import (
	"context"

	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/clients"
)

// Migrate rewrites every client in format 2. Issuing and validating both read the client, so a token-issuer of
// release 1 can then do neither. Tokens stay as they are. It may be interrupted and repeated, and servers may be running.
func Migrate(ctx context.Context, records *store.Store) error {
	return records.Rewrite(ctx, clients.Table(), func(tx *store.Txn, entries []store.Entry) error {
		for _, entry := range entries {
			tx.PutEntry(entry)
		}
		return nil
	})
}
