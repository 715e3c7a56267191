package tokenissuer

import (
	"context"

	"google.golang.org/protobuf/types/known/emptypb"

	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// GetSigningKeys returns the public keys that verify ID tokens.
func (s *Service) GetSigningKeys(ctx context.Context, _ *issuerv1.GetSigningKeysRequest) (*issuerv1.GetSigningKeysResponse, error) {
	ring, err := s.signing.KeyRing(ctx, s.Store)
	if err != nil {
		return nil, err
	}
	keySet, err := ring.PublicJWKS()
	if err != nil {
		return nil, err
	}
	return &issuerv1.GetSigningKeysResponse{KeySet: keySet}, nil
}

// GetCookieKeys returns the keys that gateways share, making or rotating them if that is due.
func (s *Service) GetCookieKeys(ctx context.Context, _ *issuerv1.GetCookieKeysRequest) (*issuerv1.GetCookieKeysResponse, error) {
	return s.cookies.Keys(ctx)
}

// ReplaceKeys withdraws keys. New ones are made when they are next needed.
func (s *Service) ReplaceKeys(ctx context.Context, req *issuerv1.ReplaceKeysRequest) (*emptypb.Empty, error) {
	return emptyReply(s.vault.Replace(ctx, req))
}
