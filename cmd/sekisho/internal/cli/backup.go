package cli

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/grpc"

	"github.com/sekisho/sekisho/cmd/sekisho/internal/backupfile"
	"github.com/sekisho/sekisho/cmd/sekisho/internal/server"
	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/internal/textfile"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

func backupCommand() *cobra.Command {
	var withoutTokens bool
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save a running server's records",
		Long: `Saves users, identities, groups, clients, grants, sealed keys and the digests of tokens. It does not save
the data directory, whose token-issuer/master.key opens those keys: keep a copy of that apart.`,
		Args: cobra.ExactArgs(1),
	}
	cmd.Flags().BoolVar(&withoutTokens, "without-tokens", false, "leave out the tokens, which a restore uses only with --keep-tokens")
	connection := connectionFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		conn, err := connection.open()
		if err != nil {
			return err
		}
		var count int
		if err := textfile.Stream(args[0], 0o600, func(to io.Writer) (err error) {
			count, err = backUp(cmd.Context(), conn, to, withoutTokens)
			return err
		}); err != nil {
			return err
		}
		say(cmd.OutOrStdout(), "Saved %d records in %s.", count, args[0])
		return nil
	}
	return cmd
}

func backUp(ctx context.Context, conn grpc.ClientConnInterface, to io.Writer, withoutTokens bool) (count int, err error) {
	// Tokens come first. The users are then as new as any token of theirs, so a revocation in between is not lost.
	services := []struct {
		name pki.Role
		page func(token string) (*commonv1.BackupPage, error)
	}{
		{pki.TokenIssuer, func(token string) (*commonv1.BackupPage, error) {
			return issuerv1.NewTokenIssuerServiceClient(conn).BackUpIssuer(ctx, &issuerv1.BackUpIssuerRequest{PageToken: token, WithoutTokens: withoutTokens})
		}},
		{pki.IdentityMapper, func(token string) (*commonv1.BackupPage, error) {
			return mapperv1.NewIdentityMapperServiceClient(conn).BackUpDirectory(ctx, &mapperv1.BackUpDirectoryRequest{PageToken: token})
		}},
	}
	var file *backupfile.Writer
	for _, service := range services {
		for token, more := "", true; more; more = token != "" {
			page, err := service.page(token)
			if err == nil && file == nil {
				file, err = backupfile.NewWriter(to, page.GetFormat())
			}
			for i := 0; i < len(page.GetRecords()) && err == nil; i++ {
				err = file.Write(backupfile.Record{Service: service.name, Key: page.GetRecords()[i].GetKey(), Value: page.GetRecords()[i].GetValue()})
			}
			if err != nil {
				return 0, fmt.Errorf("backing up %s: %w", service.name, err)
			}
			token, count = page.GetNextPageToken(), count+len(page.GetRecords())
		}
	}
	return count, file.Close()
}

func restoreCommand() *cobra.Command {
	var r server.Restoration
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Put a backup in place of a stopped server's records",
		Long: `Writes straight to the etcd that "sekisho serve" would use with the same flags. Stop every server first.
No token is restored, and every session ends, so that nothing revoked since the backup comes back.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			r.File, r.Stderr = args[0], cmd.ErrOrStderr()
			header, err := server.Restore(cmd.Context(), r)
			if err == nil {
				say(cmd.OutOrStdout(), "Restored the backup of %s. Disable or delete again whoever was disabled or deleted since then.",
					header.Time.Format(time.RFC3339))
			}
			return err
		},
	}
	storageFlags(cmd, &r.Options)
	cmd.Flags().BoolVar(&r.Replace, "replace", false, "delete the records that are there")
	cmd.Flags().BoolVar(&r.KeepTokens, "keep-tokens", false, "restore tokens too, and with them any that were revoked after the backup")
	return cmd
}
