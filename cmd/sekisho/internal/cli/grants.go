package cli

import (
	"github.com/spf13/cobra"

	"github.com/sekisho/sekisho/internal/kube"
	"github.com/sekisho/sekisho/internal/paging"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

func grantsCommand() *cobra.Command {
	cmd := parentCommand("grants", "List and revoke the consent that users have given to clients")
	cmd.Long = `List and revoke the consent that users have given to clients.

A grant records the scopes that one user has approved for one client, and is named USER:CLIENT.`
	cmd.Aliases = []string{"grant"}
	grants := &resource[*issuerv1.Grant, *kube.Grant]{
		connection:   connectionFlags(cmd),
		plural:       "grants",
		kind:         kube.Grants,
		filters:      userAndClientFilters,
		ownedByUsers: true,
		listPage:     listGrants,
		get:          getGrant,
	}
	cmd.AddCommand(
		grants.listCommand(),
		grants.getCommand(),
		grants.actionCommand(action{
			use:     "revoke USER:CLIENT...",
			short:   "Revoke grants, and the tokens that were issued under them",
			success: "Revoked the grant %q.",
			run:     revokeGrant,
		}),
	)
	return cmd
}

func listGrants(call apiCall, query listQuery) (paging.Page[*issuerv1.Grant], error) {
	reply, err := call.issuer.ListGrants(call.ctx, &issuerv1.ListGrantsRequest{
		PageToken:     query.pageToken,
		LabelSelector: query.labelSelector,
		FieldSelector: query.fieldSelector,
		Own:           query.own,
	})
	if err != nil {
		return paging.Page[*issuerv1.Grant]{}, err
	}
	return pageOf(reply, reply.GetGrants()), nil
}

func getGrant(call apiCall, name string) (*issuerv1.Grant, error) {
	return call.issuer.GetGrant(call.ctx, &issuerv1.GetGrantRequest{Name: name})
}

func revokeGrant(call apiCall, name string) error {
	_, err := call.issuer.DeleteGrant(call.ctx, &issuerv1.DeleteGrantRequest{Name: name})
	return err
}
