// Package clients owns the OAuth clients (RFC 6749, 2): their records, their authentication, and the rules for what
// each may ask for.
//
// A client is built in (builtin.go), declared in the config file (config.go), or made through the API (admin.go).
// All three kinds are stored in etcd, so that each has one UID across replicas and one way to be looked up.
package clients

import (
	"cmp"

	"github.com/sekisho/sekisho/internal/store"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

// Client is a stored client as this replica sees it. The zero value is a client that does not exist.
type Client struct {
	*issuerv1.Client

	// secrets has the newest first.
	secrets []*recordpb.SecretDigest
	epoch   string
	// defaultGrantMethod is the config's, for a client that has none of its own.
	defaultGrantMethod issuerv1.GrantMethod
}

// Exists reports whether there is such a client.
func (c Client) Exists() bool { return c.Client != nil }

// Name is the client_id.
func (c Client) Name() string { return c.GetMetadata().GetName() }

// UID tells the client from an earlier or later one of the same name.
func (c Client) UID() string { return c.GetMetadata().GetUid() }

// Epoch tells the client from an earlier one of the same UID, which an import can make.
func (c Client) Epoch() string { return c.epoch }

// Reference is a record that refers to a client, such as a grant or what a token was issued for.
type Reference interface {
	GetClientUid() string
	GetClientEpoch() string
}

// Owns reports whether a record refers to this very client, and not to an earlier one of its name.
func (c Client) Owns(record Reference) bool {
	return c.Exists() && record.GetClientUid() == c.UID() && record.GetClientEpoch() == c.epoch
}

// MayInspect reports whether the client may introspect and revoke a token that was issued to the referenced client.
func (c Client) MayInspect(token Reference) bool {
	if c.Owns(token) {
		return true
	}
	return c.GetMayIntrospectAll() && c.GetConfidential()
}

// EffectiveGrantMethod says whether users must consent to the client.
func (c Client) EffectiveGrantMethod() issuerv1.GrantMethod {
	return cmp.Or(c.GetGrantMethod(), c.defaultGrantMethod)
}

// table is cached, since every token and every validation reads a client.
var table = store.CachedTable("clients")

// Table is where clients are stored.
func Table() store.Table { return table }

// Key is where a client is stored. It is for a caller that reads a client together with other records.
func Key(name string) store.Key { return table.Key(name) }
