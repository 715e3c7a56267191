package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sekisho/sekisho/cmd/sekisho/internal/backupfile"
	"github.com/sekisho/sekisho/internal/logging"
	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/services/identitymapper"
	"github.com/sekisho/sekisho/services/tokenissuer"
)

// restorers has each service's function for putting one record of a backup into its store.
var restorers = map[pki.Role]func(tx *store.Txn, entry store.Entry, keepTokens bool) error{
	pki.IdentityMapper: identitymapper.Restore,
	pki.TokenIssuer:    tokenissuer.Restore,
}

// RestoreOptions say what to restore. Their Options say where to, as they do for a server.
type RestoreOptions struct {
	Options
	File string
	// Replace allows existing records to be deleted.
	Replace    bool
	KeepTokens bool
}

// Restore writes a backup directly into etcd, and returns its header. No server may be running on that etcd.
func Restore(ctx context.Context, options RestoreOptions) (backupfile.Header, error) {
	file, err := os.Open(options.File)
	if err != nil {
		return backupfile.Header{}, err
	}
	defer file.Close()
	// The whole file is checked before anything is deleted.
	header, err := readBackup(file, checkService)
	if err != nil {
		return backupfile.Header{}, err
	}

	s := &server{Options: options.Options, log: logging.New(options.Stderr, nil)}
	defer s.close()
	client, err := s.connectWithoutServing(ctx)
	if err != nil {
		return backupfile.Header{}, err
	}
	stores, err := s.beginRestore(ctx, client, options.Replace)
	if err != nil {
		return backupfile.Header{}, err
	}
	if err := restoreRecords(ctx, file, stores, options.KeepTokens); err != nil {
		return backupfile.Header{}, err
	}
	return header, nil
}

func checkService(record backupfile.Record) error {
	if restorers[record.Service] == nil {
		return fmt.Errorf("there is no service %q", record.Service)
	}
	return nil
}

// readBackup reads a backup from its start.
func readBackup(file *os.File, visit func(backupfile.Record) error) (backupfile.Header, error) {
	// A pipe would pass the check, and then be empty once the records had been deleted.
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return backupfile.Header{}, fmt.Errorf("a backup is read twice, so it must be a file and not a pipe: %w", err)
	}
	header, err := backupfile.Read(file, visit)
	if err != nil {
		return backupfile.Header{}, fmt.Errorf("%s: %w", file.Name(), err)
	}
	return header, nil
}

// beginRestore empties every service's store. Without replace, it fails first if any of them has records.
func (s *server) beginRestore(
	ctx context.Context, client *clientv3.Client, replace bool,
) (map[pki.Role]*store.Store, error) {
	for service := range restorers {
		hasRecords, err := store.HasRecords(ctx, client, s.prefix(service))
		if err != nil {
			return nil, err
		}
		if hasRecords && !replace {
			return nil, errors.New("there are records already; to delete them, stop every server and give --replace")
		}
	}
	stores := map[pki.Role]*store.Store{}
	for service := range restorers {
		records, err := store.BeginRestore(ctx, client, s.prefix(service))
		if err != nil {
			return nil, err
		}
		stores[service] = records
	}
	return stores, nil
}

// restoreRecords writes every record of a backup, and then marks the stores as complete.
func restoreRecords(ctx context.Context, file *os.File, stores map[pki.Role]*store.Store, keepTokens bool) error {
	batch := restoreBatch{stores: stores, keepTokens: keepTokens}
	_, err := readBackup(file, func(record backupfile.Record) error { return batch.add(ctx, record) })
	if err != nil {
		return err
	}
	if err := batch.flush(ctx); err != nil {
		return err
	}
	// This builds the index that a backup leaves out, and brings the users of an older backup up to date.
	if err := identitymapper.Migrate(ctx, stores[pki.IdentityMapper]); err != nil {
		return err
	}
	for _, records := range stores {
		if err := records.FinishRestore(ctx); err != nil {
			return err
		}
	}
	return nil
}

// restoreBatch gathers one service's records into a transaction of a size that etcd accepts.
type restoreBatch struct {
	stores     map[pki.Role]*store.Store
	keepTokens bool

	service pki.Role
	entries []store.Entry
	bytes   int
}

// add first writes the batch if the record does not belong in it.
func (b *restoreBatch) add(ctx context.Context, record backupfile.Record) error {
	const (
		maxBatchBytes  = 400 << 10
		recordOverhead = 200
	)
	// The estimate allows for a key to appear in a transaction more than once.
	size := recordOverhead + 3*len(record.Key) + len(record.Value)
	if record.Service != b.service || b.bytes+size > maxBatchBytes {
		if err := b.flush(ctx); err != nil {
			return err
		}
	}
	b.service = record.Service
	b.bytes += size
	b.entries = append(b.entries, store.EntryOfBackup(record.Key, record.Value))
	return nil
}

func (b *restoreBatch) flush(ctx context.Context) error {
	if len(b.entries) == 0 {
		return nil
	}
	restore := restorers[b.service]
	_, err := b.stores[b.service].Update(ctx, func(tx *store.Txn) error {
		for _, entry := range b.entries {
			if err := restore(tx, entry, b.keepTokens); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	b.entries = b.entries[:0]
	b.bytes = 0
	return nil
}
