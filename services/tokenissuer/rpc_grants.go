package tokenissuer

import (
	"context"

	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/sekisho/sekisho/internal/rpc"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/consent"
)

// GetGrant returns a grant.
func (s *Service) GetGrant(ctx context.Context, req *issuerv1.GetGrantRequest) (*issuerv1.Grant, error) {
	return s.grants.Get(ctx, rpc.CallerOf(ctx), req.GetName())
}

// ListGrants lists grants by user, then client.
func (s *Service) ListGrants(ctx context.Context, req *issuerv1.ListGrantsRequest) (*issuerv1.ListGrantsResponse, error) {
	return s.grants.List(ctx, rpc.CallerOf(ctx), req)
}

// CreateGrant approves a client on a user's behalf.
func (s *Service) CreateGrant(ctx context.Context, req *issuerv1.CreateGrantRequest) (*issuerv1.Grant, error) {
	if err := s.grantSweeper.MakeWayFor(ctx, req.GetGrant()); err != nil {
		return nil, err
	}
	return s.grants.Create(ctx, req)
}

// UpdateGrant replaces a grant's scopes, labels and annotations.
func (s *Service) UpdateGrant(ctx context.Context, req *issuerv1.UpdateGrantRequest) (*issuerv1.Grant, error) {
	grant, err := s.grants.Update(ctx, rpc.CallerOf(ctx), req)
	if err != nil {
		return nil, err
	}
	s.reviewSessions(ctx, grant.GetUser().GetName())
	return grant, nil
}

// DeleteGrant withdraws a grant, which ends its tokens.
func (s *Service) DeleteGrant(ctx context.Context, req *issuerv1.DeleteGrantRequest) (*emptypb.Empty, error) {
	if err := s.grants.Delete(ctx, rpc.CallerOf(ctx), req); err != nil {
		return nil, err
	}
	s.reviewSessions(ctx, consent.UserOf(req.GetName()))
	return &emptypb.Empty{}, nil
}

// reviewSessions tells a client that has lost a user's grant. The grant has changed whatever happens here, and the
// sweep makes up for a failure.
func (s *Service) reviewSessions(ctx context.Context, user string) {
	if err := s.sessions.Review(ctx, user); err != nil {
		s.Log.WarnContext(ctx, "could not review a user's sessions after a grant changed; the next sweep will", "error", err)
	}
}
