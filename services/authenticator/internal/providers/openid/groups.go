package openid

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/services/authenticator/provider/oauthclient"
	"github.com/sekisho/sekisho/services/authenticator/provider/upstream"
)

// groupList is a person's groups.
type groupList struct {
	names []string
	// known is false if the groups are in a distributed claim that may not be fetched.
	known bool
}

// groups reads the first of the configured groups claims that has a value, and applies groupFilter. If no claim has
// a value, the person is in no groups, because providers leave out an empty list.
func (rp *relyingParty) groups(
	ctx context.Context, keys oidc.KeySet, accessToken string, claims Claims,
) (groupList, error) {
	for _, name := range rp.settings.Claims.Groups {
		groups, err := rp.readGroupsClaim(ctx, keys, accessToken, claims, name)
		if err != nil {
			return groupList{}, err
		}
		if !groups.known {
			return groupList{known: false}, nil
		}
		if len(groups.names) > 0 {
			return groupList{names: rp.filterGroups(groups.names), known: true}, nil
		}
	}
	return groupList{known: true}, nil
}

func (rp *relyingParty) filterGroups(groups []string) []string {
	filter := rp.settings.GroupFilter
	if filter == nil {
		return groups
	}
	return slices.DeleteFunc(groups, func(group string) bool { return !filter.MatchString(group) })
}

// readGroupsClaim reads one claim, and fetches it from its source if it is a distributed claim.
func (rp *relyingParty) readGroupsClaim(
	ctx context.Context, keys oidc.KeySet, accessToken string, claims Claims, name string,
) (groupList, error) {
	groups, err := claims.list(name)
	if err != nil {
		return groupList{}, err
	}
	source, distributed := claims.sourceOf(name)
	if len(groups) > 0 || !distributed {
		return groupList{names: groups, known: true}, nil
	}

	if !rp.mayFetchFrom(source) {
		provider.Step(ctx, "groups", "unknown, since the token only points to them")
		return groupList{known: false}, nil
	}
	source.AccessToken = cmp.Or(source.AccessToken, accessToken)
	if source.isMicrosoftGraph() {
		groups, err = rp.fetchFromMicrosoftGraph(ctx, source)
	} else {
		groups, err = rp.fetchDistributedClaim(ctx, keys, source, name, claims.Text("sub"))
	}
	if err != nil {
		return groupList{}, fmt.Errorf("fetching the claim %q: %w", name, err)
	}
	return groupList{names: groups, known: true}, nil
}

// claimSource says where to fetch a distributed claim (OpenID Connect Core, section 5.6.2).
type claimSource struct {
	Endpoint    string `json:"endpoint"`
	AccessToken string `json:"access_token"`
}

// sourceOf returns the source of a claim, or false if it is not a distributed claim.
func (c Claims) sourceOf(name string) (claimSource, bool) {
	var sourceNames map[string]string
	_ = json.Unmarshal(c["_claim_names"], &sourceNames)
	sourceName, ok := sourceNames[name]
	if !ok {
		return claimSource{}, false
	}
	// A source that cannot be decoded has no endpoint, which leaves the groups unknown.
	var sources map[string]claimSource
	_ = json.Unmarshal(c["_claim_sources"], &sources)
	return sources[sourceName], true
}

// safeURL is the endpoint without its query, which may hold a credential. Errors use it.
func (s claimSource) safeURL() string {
	withoutQuery, _, _ := strings.Cut(s.Endpoint, "?")
	return withoutQuery
}

// isMicrosoftGraph reports whether the source is Azure's. That is a call to its Graph API, which returns plain JSON
// where the standard requires a JWT.
func (s claimSource) isMicrosoftGraph() bool {
	return strings.HasSuffix(s.safeURL(), "/getMemberObjects")
}

// mayFetchFrom reports whether the source is a secure URL at one of the claimSourceHosts.
func (rp *relyingParty) mayFetchFrom(source claimSource) bool {
	endpoint, err := url.Parse(source.Endpoint)
	if err != nil || !isSecureURL(source.Endpoint) {
		return false
	}
	return slices.ContainsFunc(rp.settings.ClaimSourceHosts, func(host string) bool {
		return oauthclient.SameHost(host, endpoint.Host)
	})
}

// fetchDistributedClaim fetches a JWT from the source, and reads the named claim from it.
func (rp *relyingParty) fetchDistributedClaim(
	ctx context.Context, keys oidc.KeySet, source claimSource, name, subject string,
) ([]string, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, source.Endpoint, nil)
	if err != nil {
		return nil, err
	}
	body, err := rp.sendToSource(req, source)
	if err != nil {
		return nil, err
	}
	token, err := rp.verifyJWT(ctx, keys, strings.TrimSpace(string(body)))
	if err != nil {
		return nil, fmt.Errorf("the reply %w", err)
	}
	if token.registered.Subject != "" && token.registered.Subject != subject {
		return nil, errors.New("the reply is about another sub")
	}
	return token.all.list(name)
}

func (rp *relyingParty) fetchFromMicrosoftGraph(ctx context.Context, source claimSource) ([]string, error) {
	allGroups := strings.NewReader(`{"securityEnabledOnly":false}`)
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, source.Endpoint, allGroups)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/json")
	body, err := rp.sendToSource(req, source)
	if err != nil {
		return nil, err
	}
	var response Claims
	if err := json.Unmarshal(body, &response); err != nil || response["value"] == nil {
		return nil, fmt.Errorf("%s answered with no list", source.safeURL())
	}
	return response.list("value")
}

// sendToSource sends a request with the source's access token, and returns the body of a 200 response.
func (rp *relyingParty) sendToSource(req *http.Request, source claimSource) ([]byte, error) {
	req.Header.Set("Authorization", "Bearer "+source.AccessToken)
	resp, err := rp.client.HTTP.Do(req)
	if err != nil {
		// The error is a *url.Error, whose own text has the whole URL. Only its cause is kept.
		return nil, fmt.Errorf("%s %s: %w", req.Method, source.safeURL(), errors.Unwrap(err))
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, &upstream.StatusError{Method: req.Method, URL: source.safeURL(), Status: resp.StatusCode}
	}
	return io.ReadAll(resp.Body)
}
