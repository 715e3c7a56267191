package sessions

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"
	"k8s.io/apimachinery/pkg/fields"

	"github.com/sekisho/sekisho/internal/panics"
	"github.com/sekisho/sekisho/internal/resource"
	"github.com/sekisho/sekisho/internal/rpc"
	"github.com/sekisho/sekisho/internal/store"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/listing"
)

const kind resource.Kind = "session"

// Get returns an active session that the caller may see.
func (s *Sessions) Get(ctx context.Context, caller rpc.Caller, name string) (*issuerv1.Session, error) {
	found, err := s.visible(ctx, caller, name)
	if err != nil {
		return nil, err
	}
	if found == nil {
		return nil, kind.NotFound(name)
	}
	return found, nil
}

// List lists the active sessions that the caller may see, by user.
func (s *Sessions) List(ctx context.Context, caller rpc.Caller, req *issuerv1.ListSessionsRequest) (*issuerv1.ListSessionsResponse, error) {
	query, err := resource.NewQuery(req, func(session *issuerv1.Session) fields.Set {
		return fields.Set{"userName": session.GetUser().GetName(), "userUID": session.GetUser().GetUid()}
	})
	if err != nil {
		return nil, err
	}
	prefix := userIndex.Prefix()
	if user, ok := listing.OnlyUser(caller, req.GetOwn(), query); ok {
		prefix = userIndex.Prefix(user)
	}
	page, next, err := query.Page(ctx, s.deps.Store, prefix, func(entries []store.Entry) ([]*issuerv1.Session, error) {
		found := make([]*issuerv1.Session, len(entries))
		err := concurrently(len(entries), func(i int) (err error) {
			found[i], err = s.visible(ctx, caller, idIn(entries[i].Key))
			return err
		})
		return found, err
	})
	if err != nil {
		return nil, err
	}
	return &issuerv1.ListSessionsResponse{Sessions: page, NextPageToken: next}, nil
}

// visible returns a session as the API shows it, or nil unless it is active and the caller may see it.
func (s *Sessions) visible(ctx context.Context, caller rpc.Caller, id string) (*issuerv1.Session, error) {
	found, err := load(ctx, s.deps.Store, id)
	if err != nil || !found.isCurrent(s.deps.Now()) || !caller.Owns(found.user()) {
		return nil, err
	}
	validity, err := s.deps.Resolver.ValidityOfLogin(ctx, found.GetLogin())
	if err != nil || !validity.Active {
		return nil, err
	}
	return found.resource(), nil
}

// Delete ends a session by its name. It finds a suspended one too, so that it can be ended before it returns.
func (s *Sessions) Delete(ctx context.Context, caller rpc.Caller, req *issuerv1.DeleteSessionRequest) error {
	name := req.GetName()
	_, err := resource.Change(ctx, s.deps.Store, req, func(tx *store.Txn) error {
		found, err := load(ctx, tx, name)
		if err != nil {
			return err
		}
		if !found.isCurrent(s.deps.Now()) || !caller.Owns(found.user()) {
			return kind.NotFound(name)
		}
		if err := kind.CheckPreconditions(name, nil, found.revision, req.GetPreconditions()); err != nil {
			return err
		}
		return s.end(ctx, tx, found, causeDeleted)
	})
	return err
}

func (s session) user() *commonv1.ObjectReference {
	return &commonv1.ObjectReference{Name: s.GetLogin().GetUser(), Uid: s.GetLogin().GetUserUid()}
}

func (s session) resource() *issuerv1.Session {
	var clients []string
	for _, participant := range s.GetParticipants() {
		clients = append(clients, participant.GetAuthority().GetClient())
	}
	slices.Sort(clients)
	return &issuerv1.Session{
		Metadata:   &commonv1.ObjectMeta{Name: s.id, ResourceVersion: s.revision.String(), CreateTime: s.GetCreateTime()},
		User:       s.user(),
		Identity:   s.GetLogin().GetIdentity(),
		LoginTime:  s.GetLogin().GetTime(),
		ExpireTime: s.GetExpireTime(),
		Clients:    clients,
		UserAgent:  s.GetUserAgent(),
		Source:     s.GetSource(),
	}
}

// concurrently calls work with each number below count. The calls share round trips, and only a few run at once,
// which bounds the records in memory and leaves room for validations.
func concurrently(count int, work func(i int) error) error {
	const maxAtOnce = 16
	var group errgroup.Group
	group.SetLimit(maxAtOnce)
	for i := range count {
		group.Go(func() error {
			return panics.Catch(func() error { return work(i) })
		})
	}
	return group.Wait()
}
