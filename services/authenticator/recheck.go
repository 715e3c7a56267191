package authenticator

import (
	"context"
	"strings"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/names"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// RecheckIdentity asks a provider whether someone who logged in earlier still could. The response has no identity
// if the provider is of a kind that cannot be asked, or has "recheck: false".
func (s *Service) RecheckIdentity(
	ctx context.Context, req *authnv1.RecheckIdentityRequest,
) (*authnv1.RecheckIdentityResponse, error) {
	providerName, encodedID, _ := strings.Cut(req.GetIdentity(), ":")
	id, err := names.DecodeID(encodedID)
	if err != nil {
		return nil, fault.Invalid("identity", "has an id that no provider gave")
	}
	p := s.instanceNamed(providerName)
	if p == nil {
		return nil, fault.New(fault.ProviderUnknown, "there is no identity provider %q", providerName)
	}
	if p.Recheck == nil || !p.entry.Provider.Recheck {
		return &authnv1.RecheckIdentityResponse{}, nil
	}

	identity, err := p.callForIdentity(ctx, func(ctx context.Context) (provider.Identity, error) {
		return p.Recheck.Recheck(ctx, id)
	})
	if err != nil {
		return nil, err
	}
	if identity.GetId() != encodedID {
		// The directory matched loosely, and found an entry that would log in as a different identity.
		return nil, errRejected()
	}
	return &authnv1.RecheckIdentityResponse{Identity: identity}, nil
}
