package tokenissuer_test

import (
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store/storetest"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

const hourlyKeys = "idTokens: {keyRotationSeconds: 3600, maxAgeSeconds: 7200}"

func (f *fixture) published() (set jose.JSONWebKeySet) {
	require.NoError(f.t, json.Unmarshal(must(f.GetSigningKeys(f.ctx, nil)).GetKeySet(), &set))
	return set
}

func (f *fixture) signed() *jose.JSONWebSignature {
	return must(jose.ParseSignedCompact(f.signIn("openid").GetIdToken(), []jose.SignatureAlgorithm{jose.RS256, jose.ES256}))
}

func signerOf(signed *jose.JSONWebSignature) string { return signed.Signatures[0].Header.KeyID }

func TestKeysRotateAndArePublishedBeforeUse(t *testing.T) {
	f := startWithEveryGrantType(t)
	f.configure("", hourlyKeys)
	other := f.replica(masterKey('a'), hourlyKeys)
	early := f.published()
	first := f.signed()
	f.wait(time.Hour - time.Second)
	require.Equal(t, signerOf(first), signerOf(other.signed()))

	f.wait(time.Second)
	second := other.signed()
	require.NotEqual(t, signerOf(first), signerOf(second))
	require.Equal(t, signerOf(second), signerOf(f.signed()))
	require.NoError(t, errOf(second.Verify(early)), "a client that fetched the keys an hour ago has it")

	f.wait(2 * time.Hour)
	require.NoError(t, errOf(first.Verify(f.published())), "a key stays while its ID tokens may be valid")
	f.wait(time.Minute)
	require.Error(t, errOf(first.Verify(f.published())))

	// Nobody asked for two hours, so the fourth key was made late. It must still wait a whole period.
	third := signerOf(other.signed())
	require.NotEqual(t, signerOf(second), third)
	f.wait(59*time.Minute - time.Second)
	require.Equal(t, third, signerOf(other.signed()))
	f.wait(time.Second)
	require.NotEqual(t, third, signerOf(other.signed()))
}

func TestAShorterRotationPeriodTakesEffect(t *testing.T) {
	f := startWithEveryGrantType(t)
	first := signerOf(f.signed())
	f.configure("", hourlyKeys)
	f.wait(time.Minute)
	require.Equal(t, first, signerOf(f.signed()))
	f.wait(time.Hour)
	require.NotEqual(t, first, signerOf(f.signed()))
}

func TestReplicasThatStartTogetherShareTheirKeys(t *testing.T) {
	f := startWithEveryGrantType(t)
	replicas := []*fixture{f, f.replica(masterKey('a'), "")}
	got := make([]*issuerv1.GetSigningKeysResponse, 8)
	require.NoError(t, errors.Join(storetest.Race(len(got), func(i int) (err error) {
		got[i], err = replicas[i%2].GetSigningKeys(f.ctx, nil)
		return err
	})...))
	for _, set := range got {
		require.Equal(t, got[0].GetKeySet(), set.GetKeySet())
	}
}

func TestReplacedSigningKeysAreGoneFromEveryReplica(t *testing.T) {
	f := startWithEveryGrantType(t)
	other := f.replica(masterKey('a'), "")
	for range 2 {
		leaked := other.published()
		before := other.offline()
		cookies := must(f.cookieKey())
		hint := other.signIn("openid").GetIdToken()
		must(f.ReplaceKeys(f.ctx, &issuerv1.ReplaceKeysRequest{Signing: true}))

		signed := other.signed()
		require.Error(t, errOf(signed.Verify(leaked)))
		require.NoError(t, errOf(signed.Verify(f.published())))
		require.Equal(t, f.published(), other.published())
		for _, key := range f.published().Keys {
			require.Empty(t, leaked.Key(key.KeyID), "the key that was to come next had leaked too")
		}
		requireReason(t, fault.InvalidArgument, errOf(other.CheckLogout(f.ctx, &issuerv1.CheckLogoutRequest{IdTokenHint: hint})))
		require.NoError(t, errOf(f.refresh(before)))
		require.Equal(t, cookies, must(f.cookieKey()))
	}
}

func TestSigningKeysAreSealed(t *testing.T) {
	f := startWithEveryGrantType(t)
	set := f.published()
	everything := fmt.Sprint(storetest.Dump(t, f.prefix))
	require.Len(t, set.Keys, 4)
	for _, key := range set.Keys {
		require.True(t, key.IsPublic())
		// PKCS #8 holds the public half in the clear, so that would be found beside the private one.
		der := must(x509.MarshalPKIXPublicKey(key.Key))
		require.NotContains(t, everything, string(der[len(der)-40:len(der)-8]))
	}
	stranger := f.replica(masterKey('b'), "")
	f.refused(fault.Unavailable, func() error { return errOf(stranger.GetSigningKeys(f.ctx, nil)) })
	require.Equal(t, set, f.replica(masterKey('b')+masterKey('a'), "").published())
}

func TestTheClientsAlgorithmBeatsTheServers(t *testing.T) {
	f := startWithEveryGrantType(t)
	algorithm := func() string { return f.signed().Signatures[0].Header.Algorithm }
	require.Equal(t, "RS256", algorithm())
	f.configure("", "idTokens: {algorithm: ES256}")
	require.Equal(t, "ES256", algorithm())
	f.edit("app", &issuerv1.Client{IdTokenAlgorithm: "RS256"})
	require.Equal(t, "RS256", algorithm())
}
