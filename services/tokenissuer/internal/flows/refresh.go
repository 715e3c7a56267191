package flows

import (
	"context"
	"errors"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/clients"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/tokens"
)

var grantTypeRefresh = clients.GrantType{Name: "refresh_token", Allowed: clients.ByDefault}

// refreshGrant exchanges a refresh token for an access token and the next refresh token (RFC 6749, 6).
// tokens.Family explains the rotation.
type refreshGrant struct{ *Deps }

func (refreshGrant) grantType() clients.GrantType { return grantTypeRefresh }

func (g refreshGrant) exchange(ctx context.Context, req tokenRequest) (*issuerv1.IssuedToken, error) {
	// The grace period is measured to the request's arrival, so that a slow provider cannot make a retry look like theft.
	arrivedAt := g.Now()
	family, err := g.findFamily(ctx, req)
	if err != nil {
		return nil, err
	}
	authorization, err := narrowedAuthorization(family.Family, req.GetRefresh().GetScopes())
	if err != nil {
		return nil, err
	}

	// A replay is dealt with before the provider is asked, so that a provider that is down does not help a thief.
	identityValid := false
	if g.stateOf(req, family.Family, arrivedAt) != tokens.Replayed {
		identityValid, err = g.recheckIdentity(ctx, family)
		if err != nil {
			return nil, err
		}
	}

	return g.commitExchange(ctx, func(tx *store.Txn) (exchanged, error) {
		latest, err := family.Reload(ctx, tx)
		if errors.Is(err, tokens.ErrNoFamily) {
			return exchanged{}, fault.New(fault.GrantInvalid, "the refresh token has been revoked")
		}
		if err != nil {
			return exchanged{}, err
		}
		state := g.stateOf(req, latest, arrivedAt)
		if state == tokens.Replayed {
			// Two parties have had this token, and there is no telling which is the thief (RFC 9700, 4.14).
			return revokeFamily(ctx, tx, authorization, "the refresh token has been used before"), nil
		}
		if !identityValid {
			return revokeFamily(ctx, tx, authorization, "the identity is gone from its provider, or from its user"), nil
		}

		admission, err := g.admitGrant(ctx, req, authorization, grantTypeRefresh)
		if err != nil {
			return exchanged{}, err
		}
		issued, err := g.Issuer.Issue(ctx, tx, admission, tokens.Options{NotAfter: latest.Expiry(), IDToken: true})
		if err != nil {
			return exchanged{}, err
		}
		issued.Response.RefreshToken, err = g.nextRefreshToken(tx, req, latest, state)
		if err != nil {
			return exchanged{}, err
		}
		return exchanged{token: issued.Response}, nil
	})
}

func (g refreshGrant) findFamily(ctx context.Context, req tokenRequest) (tokens.ActiveFamily, error) {
	family, err := g.Resolver.FindFamily(ctx, req.view, req.GetRefresh().GetRefreshToken())
	if errors.Is(err, tokens.ErrNoFamily) {
		return tokens.ActiveFamily{}, errRefreshTokenUnknown()
	}
	if err != nil {
		return tokens.ActiveFamily{}, err
	}
	if !req.client.Owns(family.Authorization()) {
		return tokens.ActiveFamily{}, errRefreshTokenUnknown()
	}
	return family, nil
}

func errRefreshTokenUnknown() error {
	return fault.New(fault.GrantInvalid, "the refresh token is unknown, has expired, has been revoked, or belongs to another client")
}

// narrowedAuthorization returns what the new access token is to stand for. It has all the family's scopes unless
// the client asks for fewer, and ends with the family.
func narrowedAuthorization(family tokens.Family, requested []string) (*tokens.Authorization, error) {
	authorization := proto.CloneOf(family.Authorization())
	authorization.Family = family.Digest()
	requested = clients.DropUnknownOpenIDScopes(requested)
	if len(requested) == 0 {
		return authorization, nil
	}
	for _, scope := range requested {
		if !slices.Contains(authorization.GetScopes(), scope) {
			return nil, fault.New(fault.ScopeInvalid, "a refresh cannot add a scope")
		}
	}
	authorization.Scopes = slices.Compact(slices.Sorted(slices.Values(requested)))
	return authorization, nil
}

func (g refreshGrant) stateOf(req tokenRequest, family tokens.Family, arrivedAt time.Time) tokens.RefreshState {
	grace := seconds(g.Config().Sekisho.RefreshTokens.GraceSeconds)
	return family.StateOf(req.GetRefresh().GetRefreshToken(), arrivedAt, grace)
}

func (g refreshGrant) nextRefreshToken(tx *store.Txn, req tokenRequest, family tokens.Family, state tokens.RefreshState) (string, error) {
	presented := req.GetRefresh().GetRefreshToken()
	if state == tokens.Retried {
		return family.Successor(presented)
	}
	return family.Rotate(tx, presented, g.Now())
}

// recheckIdentity reports whether the identity that logged in could still do so. An error means that nobody can
// say, and leaves the family as it is.
func (g refreshGrant) recheckIdentity(ctx context.Context, family tokens.ActiveFamily) (valid bool, err error) {
	if !family.IdentityLinked {
		return false, nil
	}
	err = g.refreshIdentity(ctx, family.Authorization().GetLogin().GetIdentity())
	if err == nil {
		return true, nil
	}
	switch fault.From(err).Reason {
	case fault.CredentialsRejected, fault.IdentityRefused, fault.IdentityNotMapped, fault.IdentityReassigned, fault.UserDisabled:
		return false, nil
	case fault.ProviderUnknown:
		// The family stays, in case the provider was left out of the config by mistake.
		return false, fault.New(fault.GrantInvalid, "the identity provider of this login is no longer configured")
	default:
		return false, err
	}
}

// refreshIdentity has authenticator ask the identity's provider about it, and identity-mapper take up the answer,
// such as the present groups.
func (g refreshGrant) refreshIdentity(ctx context.Context, name string) error {
	reply, err := g.Authenticator.RecheckIdentity(ctx, &authnv1.RecheckIdentityRequest{Identity: name})
	if err != nil {
		return err
	}
	if reply.GetIdentity() == nil {
		// This kind of provider cannot be asked without the user's credentials.
		return nil
	}
	_, err = g.Mapper.RefreshIdentity(ctx, &mapperv1.RefreshIdentityRequest{Identity: reply.GetIdentity()})
	return err
}

// revokeFamily revokes the authorization's family, and with it every access token that came from it.
func revokeFamily(ctx context.Context, tx *store.Txn, authorization *tokens.Authorization, reason string) exchanged {
	tokens.Revoke(ctx, tx, authorization.GetFamily(), authorization, reason)
	return exchanged{refusal: fault.New(fault.GrantInvalid, "%s, so all that came with it is now revoked", reason)}
}
