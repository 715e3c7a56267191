package resource

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
)

// maxBackupPageRecords limits a page of a backup, along with maxPageBytes.
const maxBackupPageRecords = 5000

// Backup returns a page of the tables' records, as they are stored. It goes through the tables in order, and a page
// never spans two. Every page of one backup is read at the same etcd revision.
func Backup(ctx context.Context, s *store.Store, token string, tables ...store.Table) (*commonv1.BackupPage, error) {
	cursor, err := backupCursorFor(ctx, s, token, tables[0])
	if err != nil {
		return nil, err
	}
	tableIndex := slices.Index(tables, cursor.after.Table())
	if tableIndex < 0 {
		return nil, fault.Invalid("page_token", "belongs to another backup")
	}
	entries, more, err := s.ScanAt(ctx, cursor.revision, tables[tableIndex].Prefix(), cursor.after, maxBackupPageRecords)
	if err != nil {
		return nil, err
	}

	format, err := s.CurrentFormat(ctx)
	if err != nil {
		return nil, err
	}

	page := &commonv1.BackupPage{Format: format}
	pageBytes := 0
	for _, entry := range entries {
		pageBytes += len(entry.Key) + len(entry.Value)
		// A page always takes its first record, however large, so that the backup advances.
		if pageBytes > maxPageBytes && len(page.GetRecords()) > 0 {
			more = true
			break
		}
		page.Records = append(page.Records, &commonv1.StoredRecord{Key: string(entry.Key), Value: entry.Value})
		cursor.after = entry.Key
	}

	switch {
	case more:
		page.NextPageToken = cursor.pageToken()
	case tableIndex+1 < len(tables):
		cursor.after = tables[tableIndex+1].Prefix()
		page.NextPageToken = cursor.pageToken()
	}
	return page, nil
}

// backupCursor is how far a backup has got.
type backupCursor struct {
	revision store.Revision
	// after is the last key that was returned, or the prefix of a table that has not been started.
	after store.Key
}

func (c backupCursor) pageToken() string {
	return c.revision.String() + ":" + string(c.after)
}

// backupCursorFor parses a page token. An empty token starts a backup at etcd's current revision.
func backupCursorFor(ctx context.Context, s *store.Store, token string, firstTable store.Table) (backupCursor, error) {
	if token == "" {
		revision, err := s.Revision(ctx)
		if err != nil {
			return backupCursor{}, err
		}
		return backupCursor{revision: revision, after: firstTable.Prefix()}, nil
	}
	revisionText, key, _ := strings.Cut(token, ":")
	revision, err := strconv.ParseInt(revisionText, 10, 64)
	if err != nil || revision <= 0 {
		return backupCursor{}, fault.Invalid("page_token", "is not one that this server gave out")
	}
	return backupCursor{revision: store.Revision(revision), after: store.Key(key)}, nil
}
