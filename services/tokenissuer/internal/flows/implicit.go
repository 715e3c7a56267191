package flows

import (
	"context"

	"github.com/sekisho/sekisho/internal/store"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/clients"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/tokens"
)

var grantTypeImplicit = clients.GrantType{
	Name:    "implicit",
	Allowed: clients.ByDefault,
	// It has no code for PKCE to protect, so it would be a way around that.
	Requires: func(client clients.Client) bool { return !client.GetRequirePkce() },
}

// issueImplicit issues a token straight from the authorization endpoint (RFC 6749, 4.2.2). It travels in a URL, so
// it comes with no refresh token and no ID token.
func (d *Deps) issueImplicit(ctx context.Context, admission tokens.Admission) (*issuerv1.IssuedToken, error) {
	return store.UpdateValue(ctx, d.Store, func(tx *store.Txn) (*issuerv1.IssuedToken, error) {
		issued, err := d.Issuer.Issue(ctx, tx, admission, tokens.Options{})
		if err != nil {
			return nil, err
		}
		return issued.Response, d.Sessions.Join(ctx, tx, admission, issued)
	})
}
