package github

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/sekisho/sekisho/services/authenticator/internal/upstreamtoken"
	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/services/authenticator/provider/upstream"
)

// session is what is kept of a login, for its rechecks.
type session struct {
	AccessToken string `json:"access_token"`
	// RefreshToken is empty unless the app's access tokens expire.
	RefreshToken string `json:"refresh_token,omitempty"`
	// Organizations is as in memberships.
	Organizations []uint64 `json:"organizations,omitempty"`
	// Email is used when the addresses cannot be read, so that a failure does not erase it.
	Email emailAddress `json:"email"`
}

func (c *client) codec() upstreamtoken.Codec[session] {
	return upstreamtoken.Codec[session]{Server: c.apiURL, ClientID: c.oauth.Config.ClientID}
}

// RecheckWithToken implements provider.TokenRechecker.
func (c *client) RecheckWithToken(ctx context.Context, id string, token []byte, replace func([]byte)) (provider.Identity, error) {
	s, err := c.codec().Decode(token)
	if err != nil {
		return provider.Identity{}, err
	}
	// This runs however the check ends, even in a panic.
	defer func() { replace(c.codec().Encode(s)) }()

	user, err := c.userOf(ctx, &s)
	if err != nil {
		return provider.Identity{}, err
	}
	if strconv.FormatUint(user.ID, 10) != id {
		return provider.Identity{}, errors.New("GitHub answered about another user")
	}

	httpClient := *c.oauth.HTTP
	httpClient.Transport = requireVisible{next: c.oauth.HTTP.Transport, organizations: s.Organizations}
	api := newAPI(&httpClient, s.AccessToken)
	memberships, err := c.checkMemberships(ctx, api, user.Login)
	if err != nil {
		return provider.Identity{}, err
	}
	s.Organizations = memberships.organizations
	if email, err := c.emailOf(ctx, api, user); err == nil {
		s.Email = email
	}
	return identityOf(user, memberships, s.Email), nil
}

// userOf asks whose session this is. It spends the refresh token only once the access token has stopped working,
// since each use is a chance to lose the successor.
func (c *client) userOf(ctx context.Context, s *session) (account, error) {
	user, err := c.user(ctx, newAPI(c.oauth.HTTP, s.AccessToken))
	switch {
	case upstream.HasMessage(err, http.StatusForbidden, "account was suspended"):
		return account{}, fmt.Errorf("%w: the account is suspended", provider.ErrRejected)
	case s.RefreshToken == "" && upstream.HasMessage(err, http.StatusUnauthorized, "Bad credentials"):
		return account{}, fmt.Errorf("%w: the access token is revoked", provider.ErrRejected)
	case s.RefreshToken == "" || !upstream.HasStatus(err, http.StatusUnauthorized):
		return user, err
	}
	token, err := c.oauth.Refresh(ctx, s.RefreshToken)
	if err != nil {
		return account{}, err
	}
	s.AccessToken = token.AccessToken
	s.RefreshToken = token.RefreshToken
	return c.user(ctx, newAPI(c.oauth.HTTP, s.AccessToken))
}

// requireVisible fails a response from which SAML single sign-on has hidden one of these organizations. GitHub sends
// such a list with the status 200, so it would look as if the person had left.
type requireVisible struct {
	next          http.RoundTripper
	organizations []uint64
}

func (t requireVisible) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := t.next.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	// The header is like "partial-results; organizations=21955855,20582480".
	_, hidden, _ := strings.Cut(resp.Header.Get("X-GitHub-SSO"), "organizations=")
	for text := range strings.SplitSeq(hidden, ",") {
		id, err := strconv.ParseUint(strings.TrimSpace(text), 10, 64)
		if err == nil && slices.Contains(t.organizations, id) {
			_ = resp.Body.Close()
			return nil, fmt.Errorf("%w: single sign-on hides the organization with the id %d", provider.ErrUnclear, id)
		}
	}
	return resp, nil
}
