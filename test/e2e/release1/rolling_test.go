//go:build peers

package release1

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// TestReplicasOfBothVersions runs the two versions on one etcd, as happens during a rolling upgrade.
func TestReplicasOfBothVersions(t *testing.T) {
	t.Parallel()
	tests := []struct{ writer, reader version }{
		{writer: release1, reader: current},
		{writer: current, reader: release1},
	}
	for _, test := range tests {
		t.Run(string(test.writer)+" writes", func(t *testing.T) {
			t.Parallel()
			writer := newServer(t, release1, freeURL(t))
			writer.startEtcd(t)
			reader := writer.replicaAt(freeURL(t))
			// Release 1 starts first and so creates the store, as it would have in an upgrade.
			replicas := map[version]*server{test.writer: writer, test.reader: reader}
			replicas[release1].serve(t, release1)
			replicas[current].serve(t, current)

			f := populate(t, writer, test.writer)
			assertSameResources(t, listResources(t, replicas[release1]), listResources(t, replicas[current]))
			f.checkEverything(t, reader)
			checkRevocations(t, writer, reader)
		})
	}
}

// checkRevocations ends tokens at the writer in every way, and checks that the reader refuses each at once. The
// reader issues and accepts each token first, so that whatever it caches about the token must be invalidated.
func checkRevocations(t *testing.T, writer, reader *server) {
	t.Helper()
	assertEnds := func(token string, revocation h.Request) {
		t.Helper()
		require.True(t, writer.Accepts(t, token), "the writer, before %s", revocation.Path)
		require.True(t, reader.Accepts(t, token), "the reader, before %s", revocation.Path)
		writer.asAdmin(t, revocation)
		assert.False(t, reader.Accepts(t, token), "the reader, after %s", revocation.Path)
	}

	token := reader.Token(t, "bob")
	assertEnds(token, h.Request{Method: http.MethodDelete, Path: "/v1/tokens/" + tokenName(token)})
	assertEnds(reader.Token(t, "bob"), h.Request{Path: "/v1/users/bob:revokeTokens", Body: "{}"})
	assertEnds(reader.Token(t, "bob"), h.Request{Path: "/v1/users/bob:disable", Body: "{}"})
	assertEnds(reader.Token(t, "dave"), h.Request{Method: http.MethodDelete, Path: "/v1/users/dave"})

	wiki := granted(t, reader.redeemCode(t, approveWiki(t, writer.NewVisitor(t), "admin")))
	assertEnds(wiki.AccessToken, h.Request{Method: http.MethodDelete, Path: "/v1/grants/admin:wiki"})
	assert.Equal(t, "invalid_grant", reader.refresh(t, wiki.RefreshToken).OAuthError(t, http.StatusBadRequest))

	machine := granted(t, reader.clientCredentials(t, "wiki", wikiSecret))
	assertEnds(machine.AccessToken, h.Request{Method: http.MethodDelete, Path: "/v1/clients/wiki"})
}

// TestPartsOfBothVersions runs each part in a process of its own, with one part at a different version from the rest.
// The gateway calls every service, and token-issuer and identity-mapper call each other.
func TestPartsOfBothVersions(t *testing.T) {
	t.Parallel()
	tests := []struct {
		part          pki.Role
		version, rest version
	}{
		{part: pki.Gateway, version: current, rest: release1},
		{part: pki.Gateway, version: release1, rest: current},
		{part: pki.TokenIssuer, version: current, rest: release1},
		{part: pki.TokenIssuer, version: release1, rest: current},
	}
	for _, test := range tests {
		t.Run(string(test.version)+" "+string(test.part), func(t *testing.T) {
			t.Parallel()
			versions := map[pki.Role]version{}
			for _, part := range pki.Parts() {
				versions[part] = test.rest
			}
			versions[test.part] = test.version
			s := newServer(t, release1, freeURL(t))
			s.serveParts(t, versions)

			populate(t, s, release1).checkEverything(t, s)
			users := s.Do(t, h.Request{Path: "/v1/users", Token: s.Token(t, "admin")})
			assert.Equal(t, http.StatusOK, users.Status, "identity-mapper has token-issuer review an administrator's token")
		})
	}
}
