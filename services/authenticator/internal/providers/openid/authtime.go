package openid

import (
	"context"
	"encoding/json"
	"strconv"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// anyAge is a max_age that every session meets. Many providers send auth_time only in answer to a max_age.
const anyAge = 10 * 365 * 24 * time.Hour

// askByMaxAge is the standard way to ask for auth_time, and for a recent one (OpenID Connect Core, 3.1.2.1).
func askByMaxAge(flow provider.Flow, params map[string]string) {
	var maxAge time.Duration
	switch {
	case flow.MaxAge != nil:
		maxAge = min(*flow.MaxAge, anyAge)
	case flow.WantAuthTime:
		maxAge = anyAge
	default:
		return
	}
	seconds := int64(maxAge / time.Second)
	// A request cannot loosen a max_age in extraAuthorizeParameters.
	if configured, err := strconv.ParseInt(params["max_age"], 10, 64); err == nil {
		seconds = min(seconds, configured)
	}
	params["max_age"] = strconv.FormatInt(seconds, 10)
}

// askForAuthTime adds what the flow needs to know of auth_time to the parameters of an authorization request.
func (d Dialect) askForAuthTime(flow provider.Flow, params map[string]string) {
	if d.AskForAuthTime != nil {
		d.AskForAuthTime(flow, params)
		return
	}
	askByMaxAge(flow, params)
}

// readAuthTime sets the identity's AuthTime from an ID token. A value that cannot be true leaves the time unknown,
// and does not fail a login that may have no need of it.
func (rp *relyingParty) readAuthTime(ctx context.Context, idToken Claims, identity *provider.Identity) {
	if idToken["auth_time"] == nil {
		return
	}
	now := time.Now()
	maxSkew := time.Duration(rp.settings.ClockSkewSeconds) * time.Second
	authTime, ok := idToken.date("auth_time")
	if !ok || authTime.After(now.Add(maxSkew)) {
		rp.log.WarnContext(ctx, "ignored the ID token's auth_time, which is not a time in the past; check both clocks")
		return
	}
	identity.AuthTime = authTime
	if authTime.After(now) {
		identity.AuthTime = now
	}
	// The token has only just been issued, so iat shows how far behind the provider's clock is. Always allowing all of
	// clockSkewSeconds would let a session of that age pass for a new authentication.
	identity.AuthTimeLeeway = maxSkew
	if issuedAt, ok := idToken.date("iat"); ok {
		identity.AuthTimeLeeway = min(max(now.Sub(issuedAt), 0), maxSkew)
	}
}

// date returns a claim that is a positive NumericDate (RFC 7519, section 2).
func (c Claims) date(name string) (time.Time, bool) {
	// The upper limit, some thousands of years from now, keeps time.Time from overflowing.
	const latest = 1 << 37
	var date jwt.NumericDate
	if err := json.Unmarshal(c[name], &date); err != nil || date <= 0 || date > latest {
		return time.Time{}, false
	}
	return date.Time(), true
}
