package identitymapper

import (
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/internal/sweep"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

// Service implements IdentityMapperService.
type Service struct {
	mapperv1.UnimplementedIdentityMapperServiceServer

	// Log is silent unless it is replaced before the first call.
	Log *slog.Logger

	store *store.Store
	now   func() time.Time
	// emptiedGroups has the groups that a deleted user was in. It is nil until Run.
	emptiedGroups atomic.Pointer[sweep.Queue]
	admins        atomic.Pointer[adminSettings]
}

// New returns the service.
func New(records *store.Store, now func() time.Time) *Service {
	return &Service{Log: slog.New(slog.DiscardHandler), store: records, now: now}
}
