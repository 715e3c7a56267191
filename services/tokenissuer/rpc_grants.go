package tokenissuer

import (
	"context"

	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/sekisho/sekisho/internal/rpc"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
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
	return s.grants.Create(ctx, req)
}

// UpdateGrant replaces a grant's scopes, labels and annotations.
func (s *Service) UpdateGrant(ctx context.Context, req *issuerv1.UpdateGrantRequest) (*issuerv1.Grant, error) {
	return s.grants.Update(ctx, rpc.CallerOf(ctx), req)
}

// DeleteGrant withdraws a grant, which ends its tokens.
func (s *Service) DeleteGrant(ctx context.Context, req *issuerv1.DeleteGrantRequest) (*emptypb.Empty, error) {
	return emptyReply(s.grants.Delete(ctx, rpc.CallerOf(ctx), req))
}
