package cli

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sekisho/sekisho/internal/kube"
	"github.com/sekisho/sekisho/internal/opaque"
	"github.com/sekisho/sekisho/internal/paging"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// userAndClientFilters are the filters of both tokens and grants.
var userAndClientFilters = []listFilter{
	{flag: "user", field: "userName", usage: "List only those of the user `NAME`"},
	{flag: "client", field: "clientName", usage: "List only those of the client `NAME`"},
}

func tokensCommand() *cobra.Command {
	cmd := parentCommand("tokens", "List and revoke tokens")
	cmd.Aliases = []string{"token"}
	tokens := &resource[*issuerv1.Token, *kube.Token]{
		connection:   connectionFlags(cmd),
		plural:       "tokens",
		kind:         kube.Tokens,
		filters:      userAndClientFilters,
		ownedByUsers: true,
		listPage:     listTokens,
		get:          getToken,
	}
	cmd.AddCommand(
		tokens.listCommand(),
		tokens.getCommand(),
		&cobra.Command{
			Use:   "revoke NAME...",
			Short: "Revoke tokens",
			Long: `Revoke tokens, by the names that "sekisho tokens list" shows.
A name looks like a token, but is only its digest.

If you have the token itself, for example because it has leaked, give "-" as the name. The command then prompts
for the token, or reads it from standard input.`,
			Example:           "  sekisho tokens revoke - < leaked.txt",
			Args:              cobra.MinimumNArgs(1),
			ValidArgsFunction: tokens.completeNames,
			RunE:              tokens.connection.run(revokeTokens),
		},
	)
	return cmd
}

func listTokens(call apiCall, query listQuery) (paging.Page[*issuerv1.Token], error) {
	reply, err := call.issuer.ListTokens(call.ctx, &issuerv1.ListTokensRequest{
		PageToken:     query.pageToken,
		LabelSelector: query.labelSelector,
		FieldSelector: query.fieldSelector,
		Own:           query.own,
	})
	if err != nil {
		return paging.Page[*issuerv1.Token]{}, err
	}
	return pageOf(reply, reply.GetTokens()), nil
}

func getToken(call apiCall, name string) (*issuerv1.Token, error) {
	return call.issuer.GetToken(call.ctx, &issuerv1.GetTokenRequest{Name: name})
}

func revokeTokens(call apiCall, args []string) error {
	prompt := newPrompter(call.cmd)
	return call.forEach(args, func(arg string) error {
		name, err := tokenName(prompt, arg)
		if err != nil {
			return err
		}
		if _, err := call.issuer.DeleteToken(call.ctx, &issuerv1.DeleteTokenRequest{Name: name}); err != nil {
			return err
		}
		call.print("Revoked the token %q.", name)
		return nil
	})
}

// tokenName returns the name that an argument stands for. For "-", it reads an access or refresh token.
func tokenName(prompt *prompter, arg string) (string, error) {
	if arg != "-" {
		return arg, nil
	}
	typed, err := prompt.secret("Token")
	if err != nil {
		return "", err
	}
	token := strings.TrimSpace(typed)
	if digest, ok := opaque.Digest(token); ok {
		return opaque.Prefix + digest, nil
	}
	if digest, ok := opaque.FamilyDigest(token); ok {
		return opaque.Prefix + digest, nil
	}
	return "", errors.New("that is not a Sekisho token")
}
