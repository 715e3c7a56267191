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

// maxQuotedBytes limits how much text from the provider is repeated in an error.
const maxQuotedBytes = 400

// Claims are what the provider says about a person.
type Claims map[string]json.RawMessage

// Text returns a claim's value, or "" if the claim is absent or is not a string.
func (c Claims) Text(name string) string {
	var text string
	if err := json.Unmarshal(c[name], &text); err != nil {
		return ""
	}
	return text
}

// list returns a claim that is a list of strings. Some providers send a list of one item as a plain string.
func (c Claims) list(name string) ([]string, error) {
	if single := c.Text(name); single != "" {
		return []string{single}, nil
	}
	raw := c[name]
	if raw == nil || string(raw) == `""` {
		return nil, nil
	}
	var items []string
	if err := json.Unmarshal(raw, &items); err != nil {
		return nil, fmt.Errorf("the claim %q is neither text nor a list of text", name)
	}
	return items, nil
}

// textClaim is a claim whose value is a string.
type textClaim struct {
	name  string
	value string
}

// firstText returns the first of the named claims that is a string and is not blank, or else the zero value.
func (c Claims) firstText(names []string) textClaim {
	for _, name := range names {
		if value := c.Text(name); strings.TrimSpace(value) != "" {
			return textClaim{name: name, value: value}
		}
	}
	return textClaim{}
}

// names lists the claims' names, for a message.
func (c Claims) names() string {
	sorted := slices.Sorted(maps.Keys(c))
	return fault.Shorten(strings.Join(sorted, ", "), maxQuotedBytes)
}

// emailVerified reads email_verified, which some providers send as a string and not as a boolean.
func (c Claims) emailVerified() bool {
	return string(c["email_verified"]) == "true" || strings.EqualFold(c.Text("email_verified"), "true")
}

// has reports whether a claim has a value, or is a distributed claim.
func (c Claims) has(name string) bool {
	_, distributed := c.sourceOf(name)
	return distributed || !isBlank(c[name])
}

func isBlank(value json.RawMessage) bool {
	return value == nil || string(value) == "null" || string(value) == `""`
}

// fetchUserInfo returns the claims from the userinfo endpoint, or nil if the provider has none.
func fetchUserInfo(ctx context.Context, api oauthclient.API, userInfoURL, subject string) (Claims, error) {
	if userInfoURL == "" {
		return nil, nil //nolint:nilnil // Nil Claims are valid, and stand for a source that sent nothing.
	}
	userInfo, err := oauthclient.Get[Claims](ctx, api, userInfoURL)
	if err != nil {
		return nil, err
	}
	if userInfo.Text("sub") != subject {
		return nil, errors.New("userinfo's sub is not the ID token's")
	}
	provider.Step(ctx, "userinfo", "claims %s", userInfo.names())
	return userInfo, nil
}

// overriddenBy returns a copy of the claims, with those from other in their place wherever they have a value.
func (c Claims) overriddenBy(other Claims) Claims {
	merged := Claims{}
	maps.Copy(merged, c)
	// email_verified is about the address beside it, so it does not carry over to a different one.
	if email := other.Text("email"); email != "" && email != c.Text("email") {
		delete(merged, "email_verified")
	}
	for name, value := range other {
		if !isBlank(value) {
			merged[name] = value
		}
	}
	return merged
}

// identityFrom reads an identity, without its groups, from the claims.
func (n ClaimNames) identityFrom(claims Claims) (provider.Identity, error) {
	id := claims.firstText(n.ID)
	if id.value == "" {
		return provider.Identity{},
			fmt.Errorf("none of the id claims %q has text; the provider sent %s", n.ID, claims.names())
	}
	if strings.ContainsRune(id.value, utf8.RuneError) {
		// JSON decoding replaces every invalid byte with the same character, so two people's IDs could be equal.
		return provider.Identity{}, fmt.Errorf("the id claim %q is not UTF-8", id.name)
	}

	username := claims.firstText(n.PreferredUsername)
	// At many providers, anyone can type someone else's address into their own profile.
	if (id.name == "email" || username.name == "email") && !claims.emailVerified() {
		return provider.Identity{}, &provider.Refusal{
			Reason: "the account's email address is not verified",
			Detail: "it would be the id or user name, and email_verified is not true",
		}
	}

	email := claims.firstText(n.Email).value
	return provider.Identity{
		ID:                id.value,
		PreferredUsername: username.value,
		FullName:          claims.firstText(n.Name).value,
		Email:             email,
		// email_verified is only about the address in the standard claim.
		EmailVerified: email != "" && email == claims.Text("email") && claims.emailVerified(),
	}, nil
}
