package cli

import (
	"github.com/spf13/cobra"

	"github.com/sekisho/sekisho/internal/kube"
	"github.com/sekisho/sekisho/internal/paging"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

func sessionsCommand() *cobra.Command {
	cmd := parentCommand("sessions", "List and end browsers' sessions")
	cmd.Aliases = []string{"session"}
	sessions := &resource[*issuerv1.Session, *kube.Session]{
		connection:   connectionFlags(cmd),
		plural:       "sessions",
		kind:         kube.Sessions,
		filters:      []listFilter{{flag: "user", field: "userName", usage: "List only those of the user `NAME`"}},
		ownedByUsers: true,
		listPage:     listSessions,
		get:          getSession,
	}
	cmd.AddCommand(
		sessions.listCommand(),
		sessions.getCommand(),
		sessions.actionCommand(action{
			use:   "delete NAME...",
			short: "End sessions",
			long: `End sessions, as a logout in their browsers would.
The tokens that applications got in them end too, and those with a back-channel logout URI are told.
Command-line, personal and offline tokens stay valid.`,
			success: "Ended the session %q.",
			run:     deleteSession,
		}),
	)
	return cmd
}

func listSessions(call apiCall, query listQuery) (paging.Page[*issuerv1.Session], error) {
	reply, err := call.issuer.ListSessions(call.ctx, &issuerv1.ListSessionsRequest{
		PageToken:     query.pageToken,
		LabelSelector: query.labelSelector,
		FieldSelector: query.fieldSelector,
		Own:           query.own,
	})
	if err != nil {
		return paging.Page[*issuerv1.Session]{}, err
	}
	return pageOf(reply, reply.GetSessions()), nil
}

func getSession(call apiCall, name string) (*issuerv1.Session, error) {
	return call.issuer.GetSession(call.ctx, &issuerv1.GetSessionRequest{Name: name})
}

func deleteSession(call apiCall, name string) error {
	_, err := call.issuer.DeleteSession(call.ctx, &issuerv1.DeleteSessionRequest{Name: name})
	return err
}
