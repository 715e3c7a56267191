package keys

import (
	"context"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/store"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// handoverTime is how long a gateway may go on encrypting with a key after the next has taken over. It asks for the
// keys every minute, and the rest allows for clocks that differ.
const handoverTime = 10 * time.Minute

// Cookies keeps the keys that gateways share, and rotates them.
//
// The record is the reply itself, as it was in release 1: the key that encrypts, then its successor, then the retired
// ones, newest first. A key takes over by being moved to the front, so a replica of release 1, which knows only that
// the first key encrypts, agrees with the rest.
type Cookies struct {
	vault  *Vault
	config func() *config.Config
	now    func() time.Time
}

// NewCookies returns the cookie keys of a vault.
func NewCookies(vault *Vault, cfg func() *config.Config, now func() time.Time) *Cookies {
	return &Cookies{vault: vault, config: cfg, now: now}
}

// Keys returns the keys, making or rotating them first if that is due. Whichever replica gets there first does it.
func (c *Cookies) Keys(ctx context.Context) (*issuerv1.GetCookieKeysResponse, error) {
	var stored *issuerv1.GetCookieKeysResponse
	rotated, err := store.UpdateValue(ctx, c.vault.store, func(tx *store.Txn) (*issuerv1.GetCookieKeysResponse, error) {
		stored = &issuerv1.GetCookieKeysResponse{}
		if _, err := c.vault.load(ctx, tx, purposeCookies, stored); err != nil {
			return nil, err
		}
		next := &issuerv1.GetCookieKeysResponse{Keys: c.rotate(proto.CloneOf(stored).GetKeys())}
		if proto.Equal(next, stored) {
			return stored, nil
		}
		return next, c.vault.put(tx, purposeCookies, next)
	})
	if err != nil && len(stored.GetKeys()) > 0 {
		// An etcd that can be read but not written must not stop every page.
		c.vault.log.WarnContext(ctx, "could not rotate the cookie keys; will try again", "error", err)
		return stored, nil
	}
	return rotated, err
}

// rotate makes sure that there is a key for now and one for the next period, and drops those that no cookie needs.
func (c *Cookies) rotate(keys []*issuerv1.CookieKey) []*issuerv1.CookieKey {
	cfg := c.config()
	now := c.now()
	nextStart := now.Add(time.Duration(cfg.Sekisho.CookieKeyRotationSeconds) * time.Second)

	switch {
	case len(keys) == 0:
		return []*issuerv1.CookieKey{newCookieKey(now), newCookieKey(nextStart)}
	case len(keys) == 1:
		// This is release 1's key. Its successor, like any other, is handed out for a whole period before it encrypts.
		return append(keys, newCookieKey(nextStart))
	}
	current := keys[0]
	successor := keys[1]
	longestCookie := cfg.LongestCookieLifetime()
	retired := slices.DeleteFunc(keys[2:], func(key *issuerv1.CookieKey) bool {
		return now.After(key.GetRetireTime().AsTime().Add(longestCookie))
	})
	start := successor.GetStartTime().AsTime()
	if !start.After(now) {
		current.RetireTime = timestamppb.New(now.Add(handoverTime))
		return append([]*issuerv1.CookieKey{successor, newCookieKey(nextStart), current}, retired...)
	}
	if start.After(nextStart.Add(handoverTime)) {
		// The period has been shortened, and must not wait out the old one.
		successor.StartTime = timestamppb.New(nextStart)
	}
	return append([]*issuerv1.CookieKey{current, successor}, retired...)
}

func newCookieKey(start time.Time) *issuerv1.CookieKey {
	return &issuerv1.CookieKey{Authentication: randomBytes(64), Encryption: randomBytes(32), StartTime: timestamppb.New(start)}
}
