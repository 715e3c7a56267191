package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/sekisho/sekisho/cmd/sekisho/internal/backupfile"
	"github.com/sekisho/sekisho/internal/logging"
	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/services/identitymapper"
	"github.com/sekisho/sekisho/services/tokenissuer"
)

var restorers = map[pki.Role]func(*store.Txn, store.Entry, bool) error{
	pki.IdentityMapper: identitymapper.Restore,
	pki.TokenIssuer:    tokenissuer.Restore,
}

// Restoration says what to restore. Its Options say where to, as they do for a server.
type Restoration struct {
	Options
	File                string
	Replace, KeepTokens bool
}

// Restore writes a backup straight into etcd. No server may be running on it.
func Restore(ctx context.Context, r Restoration) (header backupfile.Header, err error) {
	file, err := os.Open(r.File)
	if err != nil {
		return header, err
	}
	defer file.Close()
	// The whole file is checked before anything is deleted.
	if _, err := readBackup(file, func(record backupfile.Record) error {
		if restorers[record.Service] == nil {
			return fmt.Errorf("there is no service %q", record.Service)
		}
		return nil
	}); err != nil {
		return header, err
	}
	s := &server{Options: r.Options, log: logging.New(r.Stderr, nil)}
	defer s.close()
	stores, err := s.emptyStores(ctx, r.Replace)
	if err != nil {
		return header, err
	}
	pending := restoreBatch{ctx: ctx, stores: stores, keepTokens: r.KeepTokens}
	if header, err = readBackup(file, pending.add); err == nil {
		err = pending.flush()
	}
	for _, records := range stores {
		if err == nil {
			err = records.FinishRestore(ctx)
		}
	}
	return header, err
}

func readBackup(file *os.File, visit func(backupfile.Record) error) (backupfile.Header, error) {
	// A pipe would pass the check, and then be empty once the records had been deleted.
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return backupfile.Header{}, fmt.Errorf("a backup is read twice, so it must be a file and not a pipe: %w", err)
	}
	header, err := backupfile.Read(file, visit)
	if err != nil {
		err = fmt.Errorf("%s: %w", file.Name(), err)
	}
	return header, err
}

func (s *server) emptyStores(ctx context.Context, replace bool) (stores map[pki.Role]*store.Store, err error) {
	if err := s.complete(); err != nil {
		return nil, err
	}
	if s.ConfigFile == "" {
		return nil, errors.New("a restore needs the server's config: give --config, or a --data-dir that has one")
	}
	if err := s.loadFirst(); err != nil {
		return nil, err
	}
	s.wireEtcdIdentity()
	apply, err := s.prepare(s.first)
	if err != nil {
		return nil, err
	}
	apply()
	client, err := s.connectEtcd(ctx)
	if err != nil {
		return nil, err
	}
	for part := range restorers {
		if used, err := store.HasRecords(ctx, client, s.prefix(part)); err != nil || used && !replace {
			return nil, cmp.Or(err, errors.New("there are records already; to delete them, stop every server and give --replace"))
		}
	}
	stores = map[pki.Role]*store.Store{}
	for part := range restorers {
		if stores[part], err = store.BeginRestore(ctx, client, s.prefix(part)); err != nil {
			return nil, err
		}
	}
	return stores, nil
}

// restoreBatch gathers one service's records into transactions of a size that etcd takes.
type restoreBatch struct {
	ctx        context.Context
	stores     map[pki.Role]*store.Store
	keepTokens bool

	service pki.Role
	entries []store.Entry
	bytes   int
}

func (b *restoreBatch) add(record backupfile.Record) error {
	const mostBytes, overhead = 400 << 10, 200
	size := overhead + 3*len(record.Key) + len(record.Value)
	if record.Service != b.service || b.bytes+size > mostBytes {
		if err := b.flush(); err != nil {
			return err
		}
	}
	b.service, b.bytes = record.Service, b.bytes+size
	// Any revision will do to say that there is a record.
	b.entries = append(b.entries, store.Entry{Key: store.Key(record.Key), Value: record.Value, Revision: 1})
	return nil
}

func (b *restoreBatch) flush() error {
	if len(b.entries) == 0 {
		return nil
	}
	_, err := b.stores[b.service].Update(b.ctx, func(tx *store.Txn) (err error) {
		for i := 0; i < len(b.entries) && err == nil; i++ {
			err = restorers[b.service](tx, b.entries[i], b.keepTokens)
		}
		return err
	})
	b.entries, b.bytes = b.entries[:0], 0
	return err
}
