package cli

import (
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sekisho/sekisho/cmd/sekisho/internal/importexport"
	"github.com/sekisho/sekisho/internal/kube"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

func whoamiCommand() *cobra.Command {
	var showToken bool
	cmd := &cobra.Command{Use: "whoami", Short: "Show who the server takes you for", Args: cobra.NoArgs, ValidArgsFunction: cobra.NoFileCompletions}
	c, format := connectionFlags(cmd), formatFlag(cmd)
	cmd.Flags().BoolVarP(&showToken, "show-token", "t", false, "print only your token")
	cmd.MarkFlagsMutuallyExclusive("show-token", "output")
	cmd.MarkFlagsMutuallyExclusive("show-token", "data-dir")
	cmd.RunE = c.run(func(call apiCall, _ []string) error {
		self, err := call.mapper.GetSelf(call.ctx, &mapperv1.GetSelfRequest{})
		if err != nil {
			return err
		}
		out, user := cmd.OutOrStdout(), kube.Users.Encode(self.GetUser())
		user.Groups = self.GetGroups()
		switch {
		case showToken:
			say(out, "%s", call.conn.Token)
			return nil
		case *format == asName:
			return printTable(out, [][]string{{user.Name}})
		case *format != asTable:
			return importexport.WriteObject(out, importexport.Format(*format), user)
		}
		return printTable(out, [][]string{
			{"User:", user.Name},
			{"Identities:", strings.Join(user.Identities, ", ")},
			{"Groups:", strings.Join(user.Groups, ", ")},
			{"Administrator:", strconv.FormatBool(self.GetAdministrator())},
			{"Server:", call.conn.URL},
		})
	})
	return cmd
}
