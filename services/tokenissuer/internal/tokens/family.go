package tokens

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/sekisho/sekisho/internal/opaque"
	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/keys"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

// Family is all the refresh tokens that descend from one authorization. Each use replaces the token with the next
// (rotation: RFC 9700, 4.14.2).
//
// A refresh token is "refresh~<family>.<secret>", and the whole family is one record, stored under the digest of
// <family>. So a replayed token, however old, can be told from an unknown one.
type Family struct {
	record store.Record[*recordpb.Token]
}

// ErrNoFamily means that a refresh token is unknown, has expired or has been revoked.
var ErrNoFamily = errors.New("the refresh token has no active family")

// FindFamily returns the family that a refresh token claims to belong to, or ErrNoFamily. It does not check that the
// token is the current one. Family.StateOf does. It also returns a family that is suspended, so that Admit can name
// the cause, and so that a recheck may first bring the user's groups up to date.
func (r *Resolver) FindFamily(ctx context.Context, from store.Reader, refreshToken string) (Family, error) {
	digest, ok := opaque.FamilyDigest(refreshToken)
	if !ok {
		return Family{}, ErrNoFamily
	}
	token, err := r.loadUnlessDead(ctx, from, digest)
	if errors.Is(err, errNotActive) {
		return Family{}, ErrNoFamily
	}
	if err != nil {
		return Family{}, err
	}
	if !token.isRefreshFamily() {
		return Family{}, ErrNoFamily
	}
	return Family{record: token.record}, nil
}

// Reload reads the family again within a transaction, so that of two concurrent rotations only one commits.
// It returns ErrNoFamily if the family has been revoked meanwhile.
func (f Family) Reload(ctx context.Context, tx *store.Txn) (Family, error) {
	record, err := store.Load[*recordpb.Token](ctx, tx, f.record.Key)
	if err != nil {
		return Family{}, err
	}
	if !record.Exists() {
		return Family{}, ErrNoFamily
	}
	return Family{record: record}, nil
}

// Digest is what the family is stored under.
func (f Family) Digest() string { return digestIn(f.record.Key) }

// Authorization returns what the family's tokens stand for.
func (f Family) Authorization() *Authorization { return f.record.Value.GetAuthority() }

// Expiry is when the family ends, however often it is used.
func (f Family) Expiry() time.Time { return f.record.Value.GetExpireTime().AsTime() }

// RefreshState is where a refresh token stands in its family.
type RefreshState int

const (
	// Replayed is any token that has been replaced, unless it is Retried.
	Replayed RefreshState = iota
	// Current is the newest token, which has not been used.
	Current
	// Retried is the token before that, within the grace period. Its client may have lost the response.
	Retried
)

// StateOf says where a refresh token that was presented at some time stands in the family.
func (f Family) StateOf(refreshToken string, presentedAt time.Time, grace time.Duration) RefreshState {
	digests := f.record.Value.GetFamily()
	if hasDigest(refreshToken, digests.GetCurrent()) {
		return Current
	}
	sinceRotation := presentedAt.Sub(f.record.Value.GetUseTime().AsTime())
	if hasDigest(refreshToken, digests.GetPrevious()) && grace > 0 && sinceRotation < grace {
		return Retried
	}
	return Replayed
}

//sekisho:constanttime
func hasDigest(refreshToken, digest string) bool {
	return subtle.ConstantTimeCompare([]byte(opaque.Hash(refreshToken)), []byte(digest)) == 1
}

// Rotate replaces the Current token, and returns its successor.
func (f Family) Rotate(tx *store.Txn, current string, now time.Time) (string, error) {
	cipher, err := successorCipher(current)
	if err != nil {
		return "", err
	}
	familyPart, _, _ := strings.Cut(current, ".")
	next := familyPart + "." + opaque.Random()
	f.record.Value.UseTime = timestamppb.New(now)
	f.record.Value.Family = &recordpb.Family{
		Current:   opaque.Hash(next),
		Previous:  opaque.Hash(current),
		Successor: cipher.Seal(purposeSuccessor, []byte(next)),
	}
	tx.Replace(f.record.Key, f.record.Value)
	return next, nil
}

// Successor returns again what Rotate returned for a token that is now Retried.
func (f Family) Successor(previous string) (string, error) {
	cipher, err := successorCipher(previous)
	if err != nil {
		return "", err
	}
	next, err := cipher.Open(purposeSuccessor, f.record.Value.GetFamily().GetSuccessor())
	if err != nil {
		return "", err
	}
	return string(next), nil
}

const purposeSuccessor keys.Purpose = "successor"

// successorCipher derives a key from a refresh token, so that only its holder can decrypt the one that follows it.
// The purpose goes into the hash so that the key differs from the token's digest, which is stored.
func successorCipher(refreshToken string) (*keys.Cipher, error) {
	return keys.NewCipher(sha256.Sum256([]byte(string(purposeSuccessor) + refreshToken)))
}

type newFamily struct {
	firstToken string
	digest     string
	expiry     time.Time
}

func (i *Issuer) putNewFamily(ctx context.Context, tx *store.Txn, authorization *Authorization, now, notAfter time.Time) (newFamily, error) {
	settings := i.config().Sekisho.RefreshTokens
	token := opaque.RefreshPrefix + opaque.Random() + "." + opaque.Random()
	digest, _ := opaque.FamilyDigest(token)
	expiry := earlier(notAfter, now.Add(seconds(settings.MaxAgeSeconds)))
	err := i.put(ctx, tx, digest, &recordpb.Token{
		Authority:                authorization,
		CreateTime:               timestamppb.New(now),
		ExpireTime:               timestamppb.New(expiry),
		InactivityTimeoutSeconds: settings.InactivityTimeoutSeconds,
		Family:                   &recordpb.Family{Current: opaque.Hash(token)},
	})
	if err != nil {
		return newFamily{}, err
	}
	return newFamily{firstToken: token, digest: digest, expiry: expiry}, nil
}
