// Package endings follows identity-mapper's list of the users who have had logins ended.
//
// Validation does not need it, since it asks identity-mapper every time. It is for the work that must follow an ending
// without waiting for a token to be presented.
package endings

import (
	"context"
	"log/slog"
	"time"

	"github.com/sekisho/sekisho/internal/paging"
	"github.com/sekisho/sekisho/internal/retry"
	"github.com/sekisho/sekisho/internal/store"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

const pollInterval = time.Second

// Handler is told that some or all of a user's logins have ended, and finds out which for itself. It is told again
// until it succeeds, and perhaps on several replicas at once. It must be quick, since the next user waits for it.
type Handler func(ctx context.Context, user string) error

// Feed hands each ending to its handlers at least once.
type Feed struct {
	store    *store.Store
	mapper   mapperv1.IdentityMapperServiceClient
	handlers []Handler
	log      *slog.Logger
}

// NewFeed returns a Feed that calls the handlers in this order.
func NewFeed(records *store.Store, mapper mapperv1.IdentityMapperServiceClient, log *slog.Logger, handlers ...Handler) *Feed {
	return &Feed{store: records, mapper: mapper, handlers: handlers, log: log}
}

// Run calls Drain every second until ctx ends.
func (f *Feed) Run(ctx context.Context) {
	retry.Every(ctx, pollInterval, f.Drain, func(err error) {
		f.log.WarnContext(ctx, "could not follow up on ended logins; will try again", "error", err)
	})
}

// Drain handles and acknowledges every ending on the list. One that fails stays there, and holds up no other.
func (f *Feed) Drain(ctx context.Context) error {
	// In storage format 1 there are no endings, and identity-mapper may be too old to know the call.
	migrated, err := f.store.Migrated(ctx)
	if err != nil || !migrated {
		return err
	}
	pages := paging.Pages(func(token string) (*mapperv1.ListEndingsResponse, error) {
		return f.mapper.ListEndings(ctx, &mapperv1.ListEndingsRequest{PageToken: token})
	})
	var failure error
	for page, err := range pages {
		if err != nil {
			return err
		}
		var handled []*mapperv1.Ending
		for _, ending := range page.GetEndings() {
			if err := f.handle(ctx, ending.GetUser()); err != nil {
				failure = err
				continue
			}
			handled = append(handled, ending)
		}
		if len(handled) == 0 {
			continue
		}
		if _, err := f.mapper.AcknowledgeEndings(ctx, &mapperv1.AcknowledgeEndingsRequest{Endings: handled}); err != nil {
			return err
		}
	}
	return failure
}

func (f *Feed) handle(ctx context.Context, user string) error {
	for _, handler := range f.handlers {
		if err := handler(ctx, user); err != nil {
			return err
		}
	}
	return nil
}
