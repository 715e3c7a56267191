package recheck

import (
	"context"
	"errors"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/fault"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

// finding is what came of asking about an identity. Its text is a metric's label.
type finding string

const (
	present finding = "present"
	// missing is for an account that is gone, is disabled, or could not log in for another lasting reason.
	missing finding = "missing"
	// unanswered comes with an error.
	unanswered   finding = "unanswered"
	withoutToken finding = "without_token"
	// skipped is for an identity that cannot be asked about, or on which nothing rests any more.
	skipped finding = "skipped"
)

// checker asks about one identity at a time.
type checker struct {
	authenticator authnv1.AuthenticatorServiceClient
	mapper        mapperv1.IdentityMapperServiceClient
	upstream      *UpstreamTokens
	config        func() *config.Config
}

// check asks the identity's provider about it, and has identity-mapper take up the answer.
func (c *checker) check(ctx context.Context, identity string) (finding, error) {
	found, err := c.ask(ctx, identity)
	if err != nil || found != missing {
		return found, err
	}
	if err := c.markMissing(ctx, identity); err != nil {
		return unanswered, err
	}
	return missing, nil
}

func (c *checker) markMissing(ctx context.Context, identity string) error {
	_, err := c.mapper.MarkIdentityMissing(ctx, &mapperv1.MarkIdentityMissingRequest{Identity: identity})
	return err
}

// ask is check without marking an identity that is missing.
func (c *checker) ask(ctx context.Context, identity string) (finding, error) {
	proven, err := c.askProvider(ctx, identity)
	if err != nil {
		return findingOf(err)
	}
	if proven == nil {
		return skipped, nil
	}
	if _, err := c.mapper.RefreshIdentity(ctx, &mapperv1.RefreshIdentityRequest{Identity: proven}); err != nil {
		return findingOf(err)
	}
	return present, nil
}

// askProvider returns the identity as its provider now reports it, or nil if the provider was not asked.
func (c *checker) askProvider(ctx context.Context, identity string) (*commonv1.ProvenIdentity, error) {
	if entry := c.config().OAuth.ProviderOf(identity); entry != nil && entry.Provider.KeepsUpstreamToken() {
		return c.upstream.recheck(ctx, identity)
	}
	reply, err := c.authenticator.RecheckIdentity(ctx, &authnv1.RecheckIdentityRequest{Identity: identity})
	return reply.GetIdentity(), err
}

// findingOf tells the errors that are an answer about the identity from those that leave the question open.
func findingOf(err error) (finding, error) {
	if errors.Is(err, errNoUpstreamToken) {
		return withoutToken, nil
	}
	switch fault.From(err).Reason {
	case fault.CredentialsRejected, fault.IdentityRefused, fault.IdentityReassigned:
		return missing, nil
	case fault.IdentityNotMapped, fault.UserDisabled, fault.LoginEnded:
		return skipped, nil
	default:
		return unanswered, err
	}
}
