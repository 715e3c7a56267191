package tokenissuer_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/builtin"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

func (f *fixture) imports(clients ...*issuerv1.Client) (outcomes []string) {
	for _, result := range must(f.ImportClients(f.ctx, &issuerv1.ImportClientsRequest{Clients: clients})).GetResults() {
		outcomes = append(outcomes, result.GetOutcome().String()[len("IMPORT_OUTCOME_"):])
	}
	return outcomes
}

func TestImportOutcomes(t *testing.T) {
	f := start(t)
	other := newClient("app")
	other.Metadata.Uid = "another"
	require.Equal(t, []string{"STORED", "PRESENT", "REFUSED", "REFUSED", "REFUSED", "SKIPPED", "SKIPPED"}, f.imports(
		newClient("new"), f.client("app"), other, newClient("Not:DNS"), &issuerv1.Client{},
		newClient(builtin.ChallengingClient), newClient(builtin.ConsoleClient)))
}

func TestAnImportedClientRevivesNothing(t *testing.T) {
	f := start(t)
	exported := f.client("app")
	// Twice, since a client that was itself imported has an epoch already.
	for range 2 {
		token := f.token("ann", "app")
		f.edit("app", &issuerv1.Client{DisplayName: "Edited"})
		require.True(t, f.isActive(token))
		must(f.DeleteClient(f.ctx, &issuerv1.DeleteClientRequest{Name: "app"}))
		require.Equal(t, []string{"STORED"}, f.imports(exported))
		require.Equal(t, exported.GetMetadata().GetUid(), f.client("app").GetMetadata().GetUid())
		require.False(t, f.isActive(token))
		require.False(t, f.accepts("app", ""), "it stays confidential")
	}
}
