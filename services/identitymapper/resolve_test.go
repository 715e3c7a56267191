package identitymapper_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

func TestEndedLoginsNeverComeBack(t *testing.T) {
	waysToEnd := map[string]func(*fixture){
		"revoked": func(f *fixture) {
			must(f.RevokeUserTokens(f.ctx, &mapperv1.RevokeUserTokensRequest{Name: "ann"}))
		},
		"deleted": func(f *fixture) {
			f.deleteAnn()
		},
		"disabled and enabled": func(f *fixture) {
			f.disableAnn()
			must(f.EnableUser(f.ctx, &mapperv1.EnableUserRequest{Name: "ann"}))
		},
	}
	for name, endLogins := range waysToEnd {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			ended := f.logInAnn("p", "ops")
			endLogins(f)
			current := f.logInAnn("p", "ops")

			// There are enough queries, with and without the identity, that the store reads them in several parts.
			queries := make([]*mapperv1.LoginQuery, 128)
			for i := range queries {
				queries[i] = &mapperv1.LoginQuery{Login: ended, WithIdentity: i%3 == 0}
				if i%2 == 1 {
					queries[i].Login = current
				}
			}
			results := must(f.ResolveLogins(f.ctx, &mapperv1.ResolveLoginsRequest{Queries: queries})).GetResults()
			require.Len(t, results, len(queries))
			for i, result := range results {
				if queries[i].GetLogin() == ended {
					require.EqualExportedValues(t, &mapperv1.ResolvedLogin{InactiveReason: result.GetInactiveReason()}, result)
					require.NotZero(t, result.GetInactiveReason())
					continue
				}
				require.True(t, result.GetActive())
				require.Equal(t, []string{"ops"}, result.GetGroups())
				require.Equal(t, queries[i].GetWithIdentity(), result.GetIdentity() != nil)
			}
		})
	}
}
