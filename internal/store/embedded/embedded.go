// Package embedded runs a one-member etcd inside this process. It opens no port.
package embedded

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/embed"
	"go.etcd.io/etcd/server/v3/etcdserver/api/v3client"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// Etcd is a running member.
type Etcd struct {
	// Client calls the member directly.
	Client *clientv3.Client
	server *embed.Etcd
}

// Start opens or creates the database in dir. A quota of zero stands for 8 GiB.
func Start(ctx context.Context, dir string, quotaBytes int64, log *slog.Logger) (*Etcd, error) {
	cfg := embed.NewConfig()
	cfg.Name = "sekisho"
	cfg.InitialCluster = cfg.InitialClusterFromName(cfg.Name)
	cfg.Dir = dir
	cfg.ListenPeerUrls = nil
	cfg.ListenClientUrls = nil
	// A member waits out one election timeout before it leads. With no peers, that can be short.
	cfg.TickMs = 20
	cfg.ElectionMs = 200
	// etcd keeps log entries in memory for slow peers. Its default of 5,000 would take 100 MB of our batches.
	cfg.SnapshotCatchUpEntries = 100
	// Compacting more often would be costly, since each compaction visits every key. It would also cut backups short,
	// since a backup must finish within the history that is kept.
	cfg.AutoCompactionMode = embed.CompactorModePeriodic
	cfg.AutoCompactionRetention = "5m"
	cfg.QuotaBackendBytes = cmp.Or(quotaBytes, 8<<30)
	cfg.ZapLoggerBuilder = embed.NewZapLoggerBuilder(errorsTo(log))

	server, err := embed.StartEtcd(cfg)
	if err != nil {
		return nil, fmt.Errorf("starting etcd in %s: %w", dir, err)
	}
	const startTimeout = 5 * time.Minute // A large database replays its log first.
	select {
	case <-server.Server.ReadyNotify():
		return &Etcd{Client: newClient(server), server: server}, nil
	case err = <-server.Err():
	case <-ctx.Done():
		err = ctx.Err()
	case <-time.After(startTimeout):
		err = fmt.Errorf("not ready after %s", startTimeout)
	}
	server.Close()
	return nil, fmt.Errorf("starting etcd in %s: %w", dir, err)
}

func newClient(server *embed.Etcd) *clientv3.Client {
	client := v3client.New(server.Server)
	client.KV = clientv3.NewKVFromKVClient(newStreamingKV(server.Server), client)
	client.Maintenance = maintenance{Maintenance: client.Maintenance, server: server}
	return client
}

// maintenance replaces v3client's Defragment, which panics for want of a gRPC health service to notify.
type maintenance struct {
	clientv3.Maintenance
	server *embed.Etcd
}

func (m maintenance) Defragment(context.Context, string) (*clientv3.DefragmentResponse, error) {
	if err := m.server.Server.Defragment(); err != nil {
		return nil, err
	}
	return &clientv3.DefragmentResponse{}, nil
}

// Close stops the member.
func (e *Etcd) Close() {
	_ = e.Client.Close() // It holds no connection, and always reports its own cancellation.
	e.server.Close()
}

// errorsTo passes on etcd's errors. Its warnings are left out, since they quote requests.
func errorsTo(log *slog.Logger) *zap.Logger {
	encoder := zapcore.NewConsoleEncoder(zapcore.EncoderConfig{MessageKey: "message", SkipLineEnding: true})
	sink := slog.NewLogLogger(log.With("part", "etcd").Handler(), slog.LevelError).Writer()
	return zap.New(zapcore.NewCore(encoder, zapcore.AddSync(withoutFalseAlarm{sink}), zapcore.ErrorLevel))
}

// withoutFalseAlarm drops an error that some first starts log: etcd looks for its storage version before its
// first flush, and succeeds when it looks again.
type withoutFalseAlarm struct{ io.Writer }

func (w withoutFalseAlarm) Write(line []byte) (int, error) {
	if bytes.HasPrefix(line, []byte("failed to update storage version")) && bytes.Contains(line, []byte("missing term information")) {
		return len(line), nil
	}
	return w.Writer.Write(line)
}
