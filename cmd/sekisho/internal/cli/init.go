package cli

import (
	"github.com/spf13/cobra"

	"github.com/sekisho/sekisho/cmd/sekisho/internal/setup"
	"github.com/sekisho/sekisho/internal/datadir"
)

func initCommand() *cobra.Command {
	var options setup.InitOptions
	cmd := &cobra.Command{
		Use:   "init DIR",
		Short: "Create a data directory with a config, certificates, keys and a first administrator",
		Long: `Create a data directory with a config, certificates, keys and a first administrator.

It is safe to run again. It creates whatever DIR lacks, renews the certificates that will soon expire, and changes
nothing else.`,
		Example: "  sekisho init data --url https://login.example.com:8443",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			options.Dir = datadir.Dir(args[0])
			return runInit(cmd, options)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&options.URL, "url", "https://127.0.0.1:8443",
		"Set the public `URL` at which people will reach the server")
	flags.StringVar(&options.ConfigFile, "config", "", "Write the config to `FILE` (default: DIR/config.yaml)")
	flags.StringSliceVar(&options.Hosts, "host", nil,
		"Add this host `NAME` or IP address to the server's certificate (repeatable, or separated by commas)")
	return cmd
}

func runInit(cmd *cobra.Command, options setup.InitOptions) error {
	if options.ConfigFile == "" {
		options.ConfigFile = options.Dir.Path("config.yaml")
	}
	out := cmd.OutOrStdout()
	options.ShowPassword = func(password string) {
		say(out, "The administrator is %q. The password is shown only this once:\n\n  %s\n", setup.AdminUser, password)
	}
	result, err := setup.Init(options)
	if err != nil {
		return err
	}
	say(out, "Config:       %s", options.ConfigFile)
	say(out, "Public URL:   %s", result.PublicURL)
	say(out, "Listens on:   %s", result.BindAddress)
	say(out, "Clients' CA:  %s", options.Dir.Serving().CA)
	return nil
}
