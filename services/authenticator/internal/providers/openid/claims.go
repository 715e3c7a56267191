package openid

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/services/authenticator/provider/oauthclient"
)

// Claims are what the provider says about a person.
type Claims map[string]json.RawMessage

// Text returns a claim, or "" when it is absent or is not text.
func (c Claims) Text(name string) (text string) {
	if json.Unmarshal(c[name], &text) != nil {
		return ""
	}
	return text
}

func (c Claims) first(names []string) (name, text string) {
	for _, name := range names {
		if text := c.Text(name); strings.TrimSpace(text) != "" {
			return name, text
		}
	}
	return "", ""
}

func (c Claims) names() string {
	return fault.Shorten(strings.Join(slices.Sorted(maps.Keys(c)), ", "), longestQuote)
}

// emailVerified also reads the text that some providers send for a boolean.
func (c Claims) emailVerified() bool {
	return string(c["email_verified"]) == "true" || strings.EqualFold(c.Text("email_verified"), "true")
}

// withUserInfo lays the userinfo endpoint's claims, if there is one, over the ID token's.
func withUserInfo(ctx context.Context, api oauthclient.API, target string, idToken Claims) (Claims, error) {
	if target == "" {
		return idToken, nil
	}
	info, err := oauthclient.Get[Claims](ctx, api, target)
	if err != nil {
		return nil, err
	}
	if info.Text("sub") != idToken.Text("sub") {
		return nil, errors.New("userinfo's sub is not the ID token's")
	}
	provider.Step(ctx, "userinfo", "claims %s", info.names())
	maps.DeleteFunc(info, func(_ string, value json.RawMessage) bool { return string(value) == "null" || string(value) == `""` })
	merged := maps.Clone(idToken)
	// The token vouched for its own address, and not for another.
	if email := info.Text("email"); email != "" && email != idToken.Text("email") {
		delete(merged, "email_verified")
	}
	maps.Copy(merged, info)
	return merged, nil
}

func (n ClaimNames) identify(claims Claims) (provider.Identity, error) {
	idClaim, id := claims.first(n.ID)
	if id == "" {
		return provider.Identity{}, fmt.Errorf("none of the id claims %q has text; the provider sent %s", n.ID, claims.names())
	}
	if strings.ContainsRune(id, utf8.RuneError) {
		// Decoding has replaced the bad bytes, so two people's ids may now be the same.
		return provider.Identity{}, fmt.Errorf("the id claim %q is not UTF-8", idClaim)
	}
	usernameClaim, username := claims.first(n.PreferredUsername)
	// At many providers, anyone can type someone else's address into their own profile.
	if (idClaim == "email" || usernameClaim == "email") && !claims.emailVerified() {
		return provider.Identity{}, &provider.Refusal{Reason: "the account's email address is not verified", Detail: "it would be the id or user name, and email_verified is not true"}
	}
	_, name := claims.first(n.Name)
	_, email := claims.first(n.Email)
	return provider.Identity{
		ID: id, PreferredUsername: username, FullName: name,
		Email: email, EmailVerified: email != "" && email == claims.Text("email") && claims.emailVerified(),
	}, nil
}
