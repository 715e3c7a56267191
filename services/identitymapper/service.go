package identitymapper

import (
	"sync/atomic"
	"time"

	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/internal/sweep"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

// Service implements IdentityMapperService.
type Service struct {
	mapperv1.UnimplementedIdentityMapperServiceServer

	store *store.Store
	now   func() time.Time
	// emptiedGroups has the groups that a deleted user was in. It is nil until Run.
	emptiedGroups atomic.Pointer[sweep.Queue]
}

// New returns the service.
func New(records *store.Store, now func() time.Time) *Service {
	return &Service{store: records, now: now}
}
