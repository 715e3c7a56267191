// Package keys owns the keys that all replicas share: those that sign ID tokens, and those of the gateways' cookies.
//
// They are made when they are first needed, and stored in etcd encrypted under the master key, which is a file that
// only token-issuer has. So a copy of etcd, or a backup, is not enough to forge anything.
package keys

import (
	"context"
	"crypto/rand"
	"log/slog"

	"google.golang.org/protobuf/proto"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

// Each purpose is also the key of its record in the table.
const (
	purposeSigning Purpose = "signing"
	purposeCookies Purpose = "cookies"
)

// table is cached, since every ID token reads the signing keys.
var table = store.CachedTable("keys")

// Table is where keys are stored.
func Table() store.Table { return table }

func (p Purpose) key() store.Key { return table.Key(string(p)) }

// Vault keeps keys in etcd, encrypted under the master key.
type Vault struct {
	store  *store.Store
	master func() *Cipher
	log    *slog.Logger
}

// NewVault returns the keys of a store. master returns the master keys in force, which a reload replaces.
func NewVault(records *store.Store, master func() *Cipher, log *slog.Logger) *Vault {
	return &Vault{store: records, master: master, log: log}
}

func randomBytes(n int) []byte {
	key := make([]byte, n)
	rand.Read(key)
	return key
}

// Replace withdraws keys. New ones are made when they are next needed.
func (v *Vault) Replace(ctx context.Context, req *issuerv1.ReplaceKeysRequest) error {
	if !req.GetSigning() && !req.GetCookies() {
		return fault.New(fault.InvalidArgument, "say which keys to replace: signing, cookies or both")
	}
	_, err := v.store.Update(ctx, func(tx *store.Txn) error {
		if req.GetCookies() {
			tx.Delete(purposeCookies.key())
		}
		if req.GetSigning() {
			// The record is emptied and not deleted, since replicas tell one set of keys from another by its revision.
			return v.put(tx, purposeSigning, &recordpb.SigningKeys{})
		}
		return nil
	})
	return err
}

// Reseal encrypts under the newest master key whatever an older one encrypted. That is how the master key rotates.
func (v *Vault) Reseal(ctx context.Context) error {
	_, err := v.store.Update(ctx, func(tx *store.Txn) error {
		found, err := tx.Get(ctx, table.Prefix())
		if err != nil {
			return err
		}
		for _, entry := range found.Entries(table.Prefix()) {
			if err := v.reseal(ctx, tx, Purpose(entry.Key.Parts()[0])); err != nil {
				return err
			}
		}
		return nil
	})
	return err
}

func (v *Vault) reseal(ctx context.Context, tx *store.Txn, purpose Purpose) error {
	record, err := store.Load[*recordpb.Sealed](ctx, tx, purpose.key())
	if err != nil {
		return err
	}
	master := v.master()
	if master.isSealedUnderFirstKey(purpose, record.Value) {
		return nil
	}
	plaintext, err := master.Open(purpose, record.Value)
	if err != nil {
		// Access tokens need no key, so the service is still of use and must start.
		v.log.ErrorContext(ctx, "what needs these keys will fail", "keys", purpose, "error", err)
		return nil
	}
	tx.Put(purpose.key(), master.Seal(purpose, plaintext))
	v.log.InfoContext(ctx, "sealing keys under the new master key", "keys", purpose)
	return nil
}

// load decrypts the keys for a purpose into a message. It returns their revision, which is zero if there are none.
func (v *Vault) load(ctx context.Context, from store.Reader, purpose Purpose, into proto.Message) (store.Revision, error) {
	record, err := store.Load[*recordpb.Sealed](ctx, from, purpose.key())
	if err != nil {
		return 0, err
	}
	if !record.Exists() {
		return 0, nil
	}
	plaintext, err := v.master().Open(purpose, record.Value)
	if err != nil {
		return 0, fault.New(fault.Unavailable, "the server cannot open its keys").Because(err)
	}
	if err := proto.Unmarshal(plaintext, into); err != nil {
		return 0, err
	}
	return record.Revision, nil
}

func (v *Vault) put(tx *store.Txn, purpose Purpose, keys proto.Message) error {
	plaintext, err := proto.Marshal(keys)
	if err != nil {
		return err
	}
	tx.Put(purpose.key(), v.master().Seal(purpose, plaintext))
	return nil
}
