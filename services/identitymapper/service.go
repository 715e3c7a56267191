package identitymapper

import (
	"time"

	"github.com/sekisho/sekisho/internal/store"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

// Service implements IdentityMapperService.
type Service struct {
	mapperv1.UnimplementedIdentityMapperServiceServer

	store *store.Store
	now   func() time.Time
}

// New returns the service.
func New(records *store.Store, now func() time.Time) *Service {
	return &Service{store: records, now: now}
}
