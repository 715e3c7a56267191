package consent

import (
	"context"
	"slices"
	"time"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/resource"
	"github.com/sekisho/sekisho/internal/scope"
	"github.com/sekisho/sekisho/internal/store"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/clients"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

const (
	// maxScopes is the limit on Grant.scopes.
	maxScopes = 1024
	// maxScopeBytes stops a grant from growing with each approval. It has room for eight full requests.
	maxScopeBytes = 32 << 10
)

// table is cached, since validating a token reads its grant.
var table = store.CachedTable("grants")

// Table is where grants are stored.
func Table() store.Table { return table }

// Keys returns where a user's grant to a client may be stored. It is for a caller that reads it together with the
// client, and other records.
func Keys(userName, clientName string) []store.Key {
	storedNames := clients.StoredNames(clientName)
	return []store.Key{table.Key(userName, storedNames[0]), table.Key(userName, storedNames[1])}
}

func keyOf(userName string, client clients.Client) store.Key {
	return table.Key(userName, client.StoredAs())
}

// clientNameIn returns the name of the client in a grant's key.
func clientNameIn(key store.Key) string { return clients.NameOf(key.Parts()[1]) }

// WithEpoch returns the user's grant to a client that has this epoch, or nil, for a caller who has read its Keys.
func WithEpoch(found store.Result, userName, clientName, epoch string) (*recordpb.Grant, error) {
	for _, key := range Keys(userName, clientName) {
		record, err := store.Decode[*recordpb.Grant](found.Entry(key))
		if err != nil {
			return nil, err
		}
		if record.Value.GetEpoch() == epoch {
			return record.Value, nil
		}
	}
	return nil, nil //nolint:nilnil // Having no grant is no error.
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

// put stores given in place of previous, which may be nil. selfApproved has those of its scopes that no administrator
// has approved.
func (g *Grants) put(tx *store.Txn, previous *recordpb.Grant, client clients.Client, given *issuerv1.Grant, selfApproved []string,
) (*recordpb.Grant, error) {
	scopes := slices.Compact(slices.Sorted(slices.Values(given.GetScopes())))
	if len(scopes) > maxScopes {
		return nil, fault.Invalid("scopes", "a grant may not have over %d", maxScopes)
	}
	// Release 1 allowed more, and such a grant may still shrink.
	if size := scope.Size(scopes); size > maxScopeBytes && size > scope.Size(previous.GetGrant().GetScopes()) {
		return nil, fault.Invalid("scopes", "a grant may not have over %d KiB of them; withdraw it and approve afresh", maxScopeBytes>>10)
	}
	record := &recordpb.Grant{
		Grant:              &issuerv1.Grant{User: given.GetUser(), Client: given.GetClient(), Scopes: scopes},
		ClientUid:          client.UID(),
		ClientEpoch:        client.Epoch(),
		Epoch:              previous.GetEpoch(),
		SelfApprovedScopes: selfApproved,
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
	tx.Put(keyOf(given.GetUser().GetName(), client), record)
	return record, nil
}

// readClients reads the client of each grant.
func (g *Grants) readClients(ctx context.Context, entries []store.Entry) (store.Result, error) {
	var keys []store.Key
	for _, entry := range entries {
		keys = append(keys, clients.Keys(clientNameIn(entry.Key))...)
	}
	return g.store.Get(ctx, keys...)
}

// decodeLive returns the grant in each entry, or nil where its client does not exist for this replica.
func (g *Grants) decodeLive(ctx context.Context, entries []store.Entry) ([]*issuerv1.Grant, error) {
	found, err := g.readClients(ctx, entries)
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
