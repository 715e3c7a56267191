package clients

import (
	"context"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/sekisho/sekisho/internal/store"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// Sync stores the built-in clients and those that the config declares, and deletes those that it does not any more.
func (r *Registry) Sync(ctx context.Context) error {
	settings := r.settings()
	names, err := r.namesNotFromAPI(ctx)
	if err != nil {
		return err
	}
	names = slices.AppendSeq(names, maps.Keys(settings.builtIn))
	names = slices.AppendSeq(names, maps.Keys(settings.declared))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		_, err := r.store.Update(ctx, func(tx *store.Txn) error {
			return r.syncOne(ctx, tx, settings, name)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// namesNotFromAPI lists the stored clients that a Sync has put there, under this config or an earlier one.
func (r *Registry) namesNotFromAPI(ctx context.Context) ([]string, error) {
	var names []string
	err := r.store.Walk(ctx, table.Prefix(), func(entries []store.Entry) error {
		for _, entry := range entries {
			stored, err := r.decode(entry)
			if err != nil {
				return err
			}
			if stored.GetSource() != issuerv1.ClientSource_CLIENT_SOURCE_API {
				names = append(names, stored.Name())
			}
		}
		return nil
	})
	return names, err
}

func (r *Registry) syncOne(ctx context.Context, tx *store.Txn, settings *Settings, name string) error {
	stored, err := r.loadCopy(ctx, tx, name)
	if err != nil {
		return err
	}
	if declared := settings.declared[name]; declared != nil {
		r.putIfChanged(tx, declared, stored.Client)
		return nil
	}
	if builtIn := settings.builtIn[name]; builtIn != nil {
		// A built-in client that is already stored is left alone, so that an administrator's changes to it stay.
		if stored.GetSource() != issuerv1.ClientSource_CLIENT_SOURCE_BUILT_IN {
			r.putIfChanged(tx, builtIn, stored.Client)
		}
		return nil
	}
	if stored.GetSource() != issuerv1.ClientSource_CLIENT_SOURCE_API {
		tx.Delete(Key(name))
	}
	return nil
}

// putIfChanged skips a needless write, which would empty the cache of every replica.
func (r *Registry) putIfChanged(tx *store.Txn, wanted *issuerv1.Client, stored Client) {
	record := r.newRecord(wanted, stored, digestSecrets(wanted.GetSecrets(), stored.secrets))
	if stored.Exists() && proto.Equal(record, r.newRecord(stored.Client, stored, stored.secrets)) {
		return
	}
	tx.Put(Key(wanted.GetMetadata().GetName()), record)
}
