package consent

import (
	"context"
	"slices"
	"time"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/resource"
	"github.com/sekisho/sekisho/internal/store"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/clients"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

// maxScopes is the limit on Grant.scopes.
const maxScopes = 1024

// table is cached, since validating a token reads its grant.
var table = store.CachedTable("grants")

// Table is where grants are stored.
func Table() store.Table { return table }

// Key is where a user's grant to a client is stored. It is for a caller that reads it together with other records.
func Key(userName, clientName string) store.Key { return table.Key(userName, clientName) }

// clientNameIn undoes Key.
func clientNameIn(key store.Key) string { return key.Parts()[1] }

// EpochFrom returns a grant's epoch, or "" if there is no grant, for a caller who has read its Key.
func EpochFrom(found store.Result, userName, clientName string) (string, error) {
	record, err := store.Decode[*recordpb.Grant](found.Entry(Key(userName, clientName)))
	if err != nil {
		return "", err
	}
	return record.Value.GetEpoch(), nil
}

// Grants reads and writes grants.
type Grants struct {
	store   *store.Store
	clients *clients.Registry
	now     func() time.Time
}

// NewGrants returns the grants of a store.
func NewGrants(records *store.Store, registry *clients.Registry, now func() time.Time) *Grants {
	return &Grants{store: records, clients: registry, now: now}
}

// put stores given in place of previous, which may be nil.
func (g *Grants) put(tx *store.Txn, previous *recordpb.Grant, client clients.Client, given *issuerv1.Grant) (*recordpb.Grant, error) {
	scopes := slices.Compact(slices.Sorted(slices.Values(given.GetScopes())))
	if len(scopes) > maxScopes {
		return nil, fault.Invalid("scopes", "a grant may not have over %d", maxScopes)
	}
	record := &recordpb.Grant{
		Grant:       &issuerv1.Grant{User: given.GetUser(), Client: given.GetClient(), Scopes: scopes},
		ClientUid:   client.UID(),
		ClientEpoch: client.Epoch(),
		Epoch:       previous.GetEpoch(),
	}
	if previous == nil {
		record.Grant.Metadata = resource.NewMeta(nameOf(given), given.GetMetadata(), g.now())
	} else {
		record.Grant.Metadata = resource.UpdatedMeta(previous.GetGrant().GetMetadata(), given.GetMetadata())
	}
	losesScope := !containsAll(scopes, previous.GetGrant().GetScopes())
	if previous == nil || losesScope {
		record.Epoch = resource.NewEpoch()
	}
	tx.Put(Key(given.GetUser().GetName(), given.GetClient()), record)
	return record, nil
}

// decodeLive returns the grant in each entry, or nil where its client is gone.
func (g *Grants) decodeLive(ctx context.Context, entries []store.Entry) ([]*issuerv1.Grant, error) {
	clientKeys := make([]store.Key, len(entries))
	for i, entry := range entries {
		clientKeys[i] = clients.Key(clientNameIn(entry.Key))
	}
	found, err := g.store.Get(ctx, clientKeys...)
	if err != nil {
		return nil, err
	}
	grants := make([]*issuerv1.Grant, len(entries))
	for i, entry := range entries {
		client, err := g.clients.From(found, clientNameIn(entry.Key))
		if err != nil {
			return nil, err
		}
		record, err := store.Decode[*recordpb.Grant](entry)
		if err != nil {
			return nil, err
		}
		if client.Owns(record.Value) {
			grants[i] = resource.WithVersion(record.Value.GetGrant(), record.Revision)
		}
	}
	return grants, nil
}

// Sweep deletes the grants to clients that have been deleted.
func (g *Grants) Sweep(ctx context.Context) error {
	return g.store.Walk(ctx, table.Prefix(), func(entries []store.Entry) error {
		live, err := g.decodeLive(ctx, entries)
		if err != nil {
			return err
		}
		for i, entry := range entries {
			if live[i] != nil {
				continue
			}
			if err := g.store.DeleteIfUnchanged(ctx, entry); err != nil {
				return err
			}
		}
		return nil
	})
}
