package tokenissuer

import (
	"context"

	"github.com/sekisho/sekisho/internal/resource"
	"github.com/sekisho/sekisho/internal/store"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/clients"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/consent"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/keys"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recheck"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/sessions"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/tokens"
)

// BackUpIssuer returns a page of the records that are worth keeping. Codes are not, since a restore would make
// a spent one valid again. Nor are the indexes, which follow from the tokens.
func (s *Service) BackUpIssuer(ctx context.Context, req *issuerv1.BackUpIssuerRequest) (*commonv1.BackupPage, error) {
	tables := []store.Table{clients.Table(), consent.Table(), keys.Table()}
	if !req.GetWithoutTokens() {
		tables = append(tables, tokens.Table(), tokens.SessionTable, recheck.UpstreamTable())
	}
	return resource.Backup(ctx, s.Store, req.GetPageToken(), tables...)
}

// Restore writes a record from a backup. Nothing in a backup says which of its tokens were revoked later, so
// none is written unless that is asked for.
func Restore(tx *store.Txn, entry store.Entry, keepTokens bool) error {
	table := entry.Key.Table()
	switch {
	case !keepTokens && (table == tokens.Table() || table == tokens.SessionTable || table == recheck.UpstreamTable()):
		return nil
	case table == tokens.Table():
		return tokens.Restore(tx, entry)
	case table == tokens.SessionTable:
		return sessions.Restore(tx, entry)
	default:
		tx.PutEntry(entry)
		return nil
	}
}
