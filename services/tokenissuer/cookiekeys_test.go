package tokenissuer_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/internal/store/storetest"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/keys"
)

const cookieKeyPeriod = 30 * 24 * time.Hour

// cookieKeys returns the encryption keys in the order that a gateway gets them.
func (f *fixture) cookieKeys() []string {
	var all []string
	for _, key := range must(f.GetCookieKeys(f.ctx, nil)).GetKeys() {
		all = append(all, string(key.GetEncryption()))
	}
	return all
}

func TestACookieKeyIsHandedOutForAPeriodBeforeItEncrypts(t *testing.T) {
	f := start(t)
	first := f.cookieKeys()
	require.Len(t, first, 2)
	f.wait(cookieKeyPeriod - time.Second)
	require.NoError(t, f.unchanged(func() error { return errOf(f.cookieKey()) }))

	// However long no gateway asks, only the key that they all know takes over.
	f.wait(5 * cookieKeyPeriod)
	replicas := []*fixture{f, f.replica(masterKey('a'), "")}
	got := make([][]string, 10)
	require.NoError(t, errors.Join(storetest.Race(len(got), func(i int) error {
		got[i] = replicas[i%2].cookieKeys()
		return nil
	})...))
	require.Len(t, slices.CompactFunc(got, slices.Equal), 1)
	second := got[0]
	require.Equal(t, []string{first[1], second[1], first[0]}, second)
	require.NotContains(t, first, second[1])

	f.configure("", "cookieKeyRotationSeconds: 86400")
	require.Equal(t, second, f.cookieKeys())
	f.wait(24 * time.Hour)
	require.Equal(t, second[1], f.cookieKeys()[0], "a shorter period does not wait out the old one")

	must(f.ReplaceKeys(f.ctx, &issuerv1.ReplaceKeysRequest{Cookies: true}))
	for _, key := range f.cookieKeys() {
		require.NotContains(t, second, key)
	}
}

func TestARetiredCookieKeyLastsAsLongAsItsCookies(t *testing.T) {
	const year = 365 * 24 * time.Hour
	for config, lifetime := range map[string]time.Duration{"": year, "singleSignOnSeconds: 63072000": 2 * year} {
		f := start(t)
		f.configure("", config)
		retired := f.cookieKeys()[0]
		f.wait(cookieKeyPeriod)
		require.NotEqual(t, retired, f.cookieKeys()[0])
		// A gateway may have encrypted with it for another minute.
		f.wait(lifetime + time.Minute)
		require.Contains(t, f.cookieKeys(), retired)
		f.wait(time.Hour)
		require.NotContains(t, f.cookieKeys(), retired)
	}
}

func TestTheCookieKeyOfRelease1JoinsTheRotation(t *testing.T) {
	f := start(t)
	old := &issuerv1.CookieKey{Authentication: bytes.Repeat([]byte("a"), 64), Encryption: bytes.Repeat([]byte("e"), 32)}
	record := must(proto.Marshal(&issuerv1.GetCookieKeysResponse{Keys: []*issuerv1.CookieKey{old}}))
	master := must(keys.ReadMasterKeys(keyFile(masterKey('a')), "master.key"))
	must(f.Store.Update(f.ctx, func(tx *store.Txn) error {
		tx.Put(keys.Table().Key("cookies"), master.Seal("cookies", record))
		return nil
	}))

	before := f.cookieKeys()
	require.Equal(t, string(old.GetEncryption()), before[0])
	f.wait(cookieKeyPeriod)
	after := f.cookieKeys()
	require.Equal(t, before[1], after[0])
	require.Contains(t, after, before[0])
}
