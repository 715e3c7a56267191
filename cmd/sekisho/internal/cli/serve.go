package cli

import (
	"github.com/spf13/cobra"

	"github.com/sekisho/sekisho/cmd/sekisho/internal/server"
)

func serveCommand() *cobra.Command {
	var options server.Options
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the server",
		Long: `Run the server. The gateway and the four services all run in this process, unless --only selects one of
them. Records are stored in an embedded etcd, unless an external one is named.

With no config file anyone can log in, so the server then listens only on loopback.`,
		Example: "  sekisho serve --data-dir data",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			options.Stdout = cmd.OutOrStdout()
			options.Stderr = cmd.ErrOrStderr()
			return server.Run(cmd.Context(), options)
		},
	}
	storageFlags(cmd, &options)
	flags := cmd.Flags()
	flags.StringVar(&options.Listen, "listen", "",
		"Serve HTTP on `HOST:PORT`. A service that runs alone serves only its health checks there "+
			"(default: servingInfo.bindAddress)")
	flags.StringVar(&options.GRPCListen, "grpc-listen", "",
		"Serve gRPC on `HOST:PORT` (default: none, or for a service that runs alone, its port in sekisho.services)")
	flags.StringVar(&options.MetricsListen, "metrics-listen", "",
		"Serve /metrics and /debug/pprof on `HOST:PORT`, over plain HTTP and with no authentication")
	flags.StringVar((*string)(&options.Only), "only", "",
		"Run only this `PART`: gateway, authenticator, identity-mapper, token-issuer or user-agent-policy")
	flags.BoolVar(&options.InsecureHTTP, "insecure-http", false, "Serve plain HTTP, behind a proxy that terminates TLS")
	return cmd
}

// storageFlags adds the flags that say where a server's records are.
func storageFlags(cmd *cobra.Command, options *server.Options) {
	flags := cmd.Flags()
	flags.StringVar(&options.ConfigFile, "config", "",
		"Read the config from `FILE` (default: config.yaml in the data directory, if it exists)")
	flags.StringVar(&options.DataDir, "data-dir", "",
		"Keep certificates, keys and the embedded etcd in `DIR` (default: sekisho.dataDir, or ./sekisho-data)")
	flags.StringSliceVar(&options.Etcd, "etcd", nil,
		"Store records in the external etcd at this `URL` (repeatable, or separated by commas)")
}
