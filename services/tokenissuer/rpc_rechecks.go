package tokenissuer

import (
	"context"

	"google.golang.org/protobuf/types/known/emptypb"

	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// SaveUpstreamToken keeps the token with which a login's provider can be asked about it.
func (s *Service) SaveUpstreamToken(ctx context.Context, req *issuerv1.SaveUpstreamTokenRequest) (*emptypb.Empty, error) {
	return emptyReply(s.upstream.Save(ctx, req.GetLogin(), req.GetUpstreamToken()))
}

// RecheckProvider brings a provider's next round of rechecks forward.
func (s *Service) RecheckProvider(ctx context.Context, req *issuerv1.RecheckProviderRequest) (*issuerv1.RecheckStatus, error) {
	return s.rechecks.Request(ctx, req)
}

// GetRecheckStatus says how a provider's rechecks are going.
func (s *Service) GetRecheckStatus(ctx context.Context, req *issuerv1.GetRecheckStatusRequest) (*issuerv1.RecheckStatus, error) {
	return s.rechecks.Status(ctx, req.GetName())
}
