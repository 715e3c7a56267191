package openid

import (
	"context"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// algorithms are those that a token may name. The key set refuses the shared-secret ones and "none".
var algorithms = []jose.SignatureAlgorithm{
	jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
	jose.HS256, jose.HS384, jose.HS512, "none",
}

// verify returns an ID token's claims. The nonce is empty for the password grant, which has none.
func (p *party) verify(ctx context.Context, at *endpoints, raw, nonce string) (Claims, error) {
	if raw == "" {
		return nil, errors.New("the provider gave no id_token; check that the client may have the openid scope")
	}
	claims, standard, err := p.read(ctx, at, raw)
	clientID := p.client.Config.ClientID
	switch authorized := claims.Text("azp"); {
	case err != nil:
		return nil, fmt.Errorf("the ID token %w", err)
	case standard.Subject == "":
		return nil, errors.New("the ID token has no sub")
	case standard.Expiry == nil:
		return nil, errors.New("the ID token has no exp")
	case !standard.Audience.Contains(clientID):
		return nil, fmt.Errorf("the ID token's audience does not include %q", clientID)
	case authorized != "" && authorized != clientID:
		return nil, errors.New("the ID token's azp names another client")
	case nonce != "" && subtle.ConstantTimeCompare([]byte(claims.Text("nonce")), []byte(nonce)) != 1:
		return nil, errors.New("the ID token's nonce is not this login's")
	}
	provider.Step(ctx, "ID token", "claims %s; signature checked: %t", claims.names(), at.keys != nil)
	return claims, nil
}

// read checks a JWT's signature, issuer and times. Its errors go on from the JWT's name.
func (p *party) read(ctx context.Context, at *endpoints, raw string) (claims Claims, standard jwt.Claims, err error) {
	signed, err := jose.ParseSignedCompact(raw, algorithms)
	if err != nil {
		return nil, standard, errors.New("is not a signed JWT; encrypted ones are not supported")
	}
	// With no issuer there are no keys, and TLS to the token endpoint vouches for it (OpenID Connect Core, 3.1.3.7).
	payload := signed.UnsafePayloadWithoutVerification()
	if at.keys != nil {
		if payload, err = at.keys.VerifySignature(ctx, raw); err != nil {
			return nil, standard, fmt.Errorf("has no signature that the provider's keys confirm: %s", fault.Shorten(err.Error(), longestQuote))
		}
	}
	if json.Unmarshal(payload, &claims) != nil || json.Unmarshal(payload, &standard) != nil {
		return nil, standard, errors.New("has malformed claims")
	}
	if p.Issuer != "" && standard.Issuer != p.Issuer && !slices.Contains(p.ExtraIssuers, standard.Issuer) {
		return nil, standard, fmt.Errorf("is from the issuer %q, not %q", fault.Shorten(standard.Issuer, longestQuote), p.Issuer)
	}
	return claims, standard, p.checkTimes(standard)
}

// checkTimes stands in for go-oidc's check, whose leeway is fixed.
func (p *party) checkTimes(token jwt.Claims) error {
	leeway := time.Duration(p.ClockSkewSeconds) * time.Second
	if late := time.Since(token.Expiry.Time()); token.Expiry != nil && late > leeway {
		return fmt.Errorf("expired %s ago, and clockSkewSeconds is %d; check both clocks", late.Round(time.Second), p.ClockSkewSeconds)
	}
	for _, start := range []*jwt.NumericDate{token.NotBefore, token.IssuedAt} {
		if early := time.Until(start.Time()); start != nil && early > leeway {
			return fmt.Errorf("is not valid for another %s, and clockSkewSeconds is %d; check both clocks", early.Round(time.Second), p.ClockSkewSeconds)
		}
	}
	return nil
}
