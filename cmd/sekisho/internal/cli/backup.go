package cli

import (
	"context"
	"fmt"
	"io"
	"iter"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/grpc"

	"github.com/sekisho/sekisho/cmd/sekisho/internal/backupfile"
	"github.com/sekisho/sekisho/cmd/sekisho/internal/server"
	"github.com/sekisho/sekisho/internal/paging"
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
		Short: "Back up a running server's records",
		Long: `Save users, identities, groups, clients, grants, encrypted keys and the digests of tokens.

The backup does not include the data directory, whose token-issuer/master.key decrypts those keys.
Keep a copy of that file separately.`,
		Args: cobra.ExactArgs(1),
	}
	cmd.Flags().BoolVar(&withoutTokens, "without-tokens", false,
		"Omit tokens, which a restore uses only with --keep-tokens")
	connection := connectionFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		conn, err := connection.open()
		if err != nil {
			return err
		}
		count := 0
		err = textfile.Stream(args[0], 0o600, func(to io.Writer) error {
			count, err = writeBackup(cmd.Context(), conn, to, withoutTokens)
			return err
		})
		if err != nil {
			return err
		}
		say(cmd.OutOrStdout(), "Saved %d records in %s.", count, args[0])
		return nil
	}
	return cmd
}

// writeBackup writes the records of both services that have any, and returns their number.
func writeBackup(ctx context.Context, conn grpc.ClientConnInterface, to io.Writer, withoutTokens bool) (int, error) {
	issuer := issuerv1.NewTokenIssuerServiceClient(conn)
	issuerPages := paging.Pages(func(token string) (*commonv1.BackupPage, error) {
		return issuer.BackUpIssuer(ctx, &issuerv1.BackUpIssuerRequest{PageToken: token, WithoutTokens: withoutTokens})
	})
	mapper := mapperv1.NewIdentityMapperServiceClient(conn)
	mapperPages := paging.Pages(func(token string) (*commonv1.BackupPage, error) {
		return mapper.BackUpDirectory(ctx, &mapperv1.BackUpDirectoryRequest{PageToken: token})
	})

	// Tokens come first. The users are then as new as any token of theirs, so a revocation in between is not lost.
	backup := backupWriter{to: to}
	if err := backup.writePages(pki.TokenIssuer, issuerPages); err != nil {
		return 0, fmt.Errorf("backing up %s: %w", pki.TokenIssuer, err)
	}
	if err := backup.writePages(pki.IdentityMapper, mapperPages); err != nil {
		return 0, fmt.Errorf("backing up %s: %w", pki.IdentityMapper, err)
	}
	if err := backup.file.Close(); err != nil {
		return 0, err
	}
	return backup.count, nil
}

// backupWriter copies the services' pages into a backup file.
type backupWriter struct {
	to io.Writer
	// file is nil until the first page has told the storage format, which goes in its header.
	file  *backupfile.Writer
	count int
}

func (w *backupWriter) writePages(service pki.Role, pages iter.Seq2[*commonv1.BackupPage, error]) error {
	for page, err := range pages {
		if err != nil {
			return err
		}
		if w.file == nil {
			w.file, err = backupfile.NewWriter(w.to, page.GetFormat())
			if err != nil {
				return err
			}
		}
		for _, stored := range page.GetRecords() {
			record := backupfile.Record{Service: service, Key: stored.GetKey(), Value: stored.GetValue()}
			if err := w.file.Write(record); err != nil {
				return err
			}
			w.count++
		}
	}
	return nil
}

func restoreCommand() *cobra.Command {
	var options server.RestoreOptions
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Restore a stopped server's records from a backup",
		Long: `Write a backup directly to the etcd that "sekisho serve" would use with the same flags.
Stop every server first.

By default no token is restored, and every session ends, so that nothing revoked since the backup
becomes valid again.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			options.File = args[0]
			options.Stderr = cmd.ErrOrStderr()
			header, err := server.Restore(cmd.Context(), options)
			if err != nil {
				return err
			}
			say(cmd.OutOrStdout(),
				"Restored the backup of %s. Disable or delete again whoever was disabled or deleted since then.",
				header.Time.Format(time.RFC3339))
			return nil
		},
	}
	storageFlags(cmd, &options.Options)
	cmd.Flags().BoolVar(&options.Replace, "replace", false, "Delete any existing records first")
	cmd.Flags().BoolVar(&options.KeepTokens, "keep-tokens", false,
		"Also restore tokens, including any that were revoked after the backup")
	return cmd
}
