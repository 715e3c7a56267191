package requestheader

import (
	"cmp"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

const trustedPeer = "10.0.0.1"

func open(t *testing.T, keys string) (provider.ProxyReader, *strings.Builder) {
	t.Helper()
	cfg, err := parse("", keys, "10.0.0.0/24", "")
	require.NoError(t, err)
	settings, _ := cfg.OAuth.IdentityProviders[0].Provider.Settings.(*Settings)
	log := &strings.Builder{}
	p, err := settings.Open(provider.Env{TrustedProxies: cfg.Sekisho.TrustedProxies, Log: slog.New(slog.NewTextHandler(log, nil))})
	require.NoError(t, err)
	return p.Proxy, log
}

// request takes headers as "Name=value|Name=value".
func request(peer, headers string, chain ...[]byte) *authnv1.ProxiedRequest {
	req := &authnv1.ProxiedRequest{PeerAddress: peer, Certificates: chain}
	for line := range strings.SplitSeq(headers, "|") {
		name, value, _ := strings.Cut(line, "=")
		req.Headers = append(req.Headers, &authnv1.Header{Name: name, Value: []byte(value)})
	}
	return req
}

const allLists = "headers: [X-User, SSO], emailHeaders: [E, E2], nameHeaders: [N, N2], preferredUsernameHeaders: [P, P2], groupsHeaders: [G, G2]"

func TestHeaders(t *testing.T) {
	p, _ := open(t, allLists)
	assert.Equal(t, strings.Fields("X-User SSO E E2 N N2 P P2 G G2"), p.Describe().GetHeaders())
	full := provider.Identity{ID: "u", Email: "e", FullName: "n", PreferredUsername: "p", Groups: []string{"a", "b"}}
	for headers, want := range map[string]provider.Identity{
		"SSO=x|E2=x|N2=x|P2=x|G2=x|X-User=u|E=e|N=n|P=p|G=a,b":  full,
		"X-User= |E=|N=|P=|G=|SSO=u|E2=e|N2=n|P2=p|G2= a, ,b ,": full,
		"x-user=u|e=e|n=n|p=p|g=a|g=b":                          full,
		"X-User=u|E=(null)|N=(null)|P=(null)|G=(null)":          {ID: "u"},
		"X_User=admin|SSO=u":                                    {ID: "u"},
		"X-User=u\u00a0":                                        {ID: "u\u00a0"},
	} {
		identity, err := p.ReadRequest(request(trustedPeer, headers))
		require.NoError(t, err, headers)
		want.GroupsKnown = true
		assert.Equal(t, want, identity, headers)
	}

	p, _ = open(t, "headers: [X-User]")
	identity, err := p.ReadRequest(request(trustedPeer, "X-User=u|E=e|G=a"))
	require.NoError(t, err)
	assert.Equal(t, provider.Identity{ID: "u", GroupsKnown: true}, identity, "no groups, or the stored ones would stay for good")
}

func TestUnusableHeaders(t *testing.T) {
	p, _ := open(t, allLists)
	for _, req := range []*authnv1.ProxiedRequest{nil, request(trustedPeer, "X-User="), request(trustedPeer, "X_User=u|P=p")} {
		_, err := p.ReadRequest(req)
		require.ErrorIs(t, err, provider.ErrRejected)
	}
	for headers, reason := range map[string]string{
		"X-User=admin|X-User=u": "twice", "X-User=admin|x-user=": "twice", "X-User=u|P=admin|P=p": "twice", "X-User=(null)|SSO=u": "(null)",
	} {
		_, err := p.ReadRequest(request(trustedPeer, headers))
		var refusal *provider.Refusal
		require.ErrorAs(t, err, &refusal, headers)
		assert.Contains(t, refusal.Reason, reason)
	}
}

func TestTrustedProxies(t *testing.T) {
	p, log := open(t, "headers: [U]")
	for _, peer := range []string{"10.0.0.255", "::ffff:10.0.0.1"} {
		_, err := p.ReadRequest(request(peer, "U=u"))
		require.NoError(t, err, peer)
	}
	for _, peer := range []string{"10.0.1.1", "127.0.0.1", "", "invalid IP"} {
		_, err := p.ReadRequest(request(peer, "U=u|X-Forwarded-For="+trustedPeer))
		require.ErrorIs(t, err, provider.ErrRejected, peer)
	}
	assert.Contains(t, log.String(), `sender=10.0.1.1 cause="the sender is not in sekisho.trustedProxies"`)
}

func TestClientCA(t *testing.T) {
	ca, err := pki.NewAuthority("proxies")
	require.NoError(t, err)
	other, err := pki.NewAuthority("other")
	require.NoError(t, err)
	file := filepath.Join(t.TempDir(), "ca.crt")
	require.NoError(t, os.WriteFile(file, pki.EncodeCertificates(ca.Certificate), 0o600))
	issue := func(by pki.Pair, spec pki.Spec) []byte {
		spec.CommonName, spec.Client = cmp.Or(spec.CommonName, "proxy"), spec.Hosts == nil
		pair, err := by.Issue(spec)
		require.NoError(t, err)
		return pair.Certificate.Raw
	}
	good, misnamed := issue(ca, pki.Spec{}), issue(ca, pki.Spec{CommonName: "Proxy"})

	anyName, _ := open(t, "headers: [U], clientCA: "+file)
	_, err = anyName.ReadRequest(request("192.0.2.1", "U=u", misnamed))
	require.NoError(t, err)

	p, _ := open(t, "headers: [U], clientCommonNames: [first, proxy], clientCA: "+file)
	assert.Equal(t, [][]byte{ca.Certificate.Raw}, p.Describe().GetClientAuthorities())
	_, err = p.ReadRequest(request("192.0.2.1", "U=u", good))
	require.NoError(t, err)
	_, err = p.ReadRequest(request(trustedPeer, "U=u"))
	require.ErrorIs(t, err, provider.ErrRejected, "a trusted address does not stand in for the certificate")

	for cause, chain := range map[string][][]byte{
		"not in clientCommonNames": {misnamed},
		// The handshake proves the key of the first certificate only.
		"unknown authority":      {issue(other, pki.Spec{}), good},
		"expired":                {issue(ca, pki.Spec{Lifetime: -time.Minute})},
		"incompatible key usage": {issue(ca, pki.Spec{Hosts: []string{"proxy"}})},
		"malformed":              {[]byte("noise")},
	} {
		_, err := p.ReadRequest(request(trustedPeer, "U=u", chain...))
		var refusal *provider.Refusal
		require.ErrorAs(t, err, &refusal, cause)
		assert.Contains(t, refusal.Detail, cause)
	}
}
