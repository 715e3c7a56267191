package keys

import (
	"context"
	"fmt"

	"golang.org/x/crypto/chacha20poly1305"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/sekisho/sekisho/internal/store"
)

const purposeUpstream Purpose = "upstream"

// UpstreamCipher returns the cipher for providers' tokens, making its key at the first call. They are not sealed under
// the master key itself, so that rotating that rewrites one record and not one for each person.
func (v *Vault) UpstreamCipher(ctx context.Context) (*Cipher, error) {
	key, err := store.UpdateValue(ctx, v.store, func(tx *store.Txn) ([]byte, error) {
		stored := &wrapperspb.BytesValue{}
		revision, err := v.load(ctx, tx, purposeUpstream, stored)
		if err != nil {
			return nil, err
		}
		if revision != 0 {
			return stored.GetValue(), nil
		}
		stored.Value = randomBytes(chacha20poly1305.KeySize)
		return stored.GetValue(), v.put(tx, purposeUpstream, stored)
	})
	if err != nil {
		return nil, err
	}
	if len(key) != chacha20poly1305.KeySize {
		return nil, fmt.Errorf("the key at %s has %d bytes", purposeUpstream.key(), len(key))
	}
	return NewCipher([chacha20poly1305.KeySize]byte(key))
}
