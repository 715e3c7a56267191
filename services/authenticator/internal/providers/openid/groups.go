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

	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/services/authenticator/provider/oauthclient"
	"github.com/sekisho/sekisho/services/authenticator/provider/upstream"
)

// groups reads the first groups claim with a value. One that is absent means none: providers leave out an empty list.
func (p *party) groups(ctx context.Context, at *endpoints, api oauthclient.API, claims Claims) (groups []string, known bool, err error) {
	for _, name := range p.Claims.Groups {
		if groups, err = claims.list(name); err != nil {
			return nil, false, err
		}
		if source, elsewhere := claims.source(name); elsewhere && len(groups) == 0 {
			if !p.mayAsk(source.Endpoint) {
				p.log.WarnContext(ctx, "groups unknown: the token only points to them, and not at a host in claimSourceHosts", "claim", name)
				provider.Step(ctx, "groups", "unknown, since the token only points to them")
				return nil, false, nil
			}
			if groups, err = p.fetchGroups(ctx, at, cmp.Or(source.AccessToken, api.Token), source.Endpoint, name, claims.Text("sub")); err != nil {
				return nil, false, fmt.Errorf("fetching the claim %q: %w", name, err)
			}
		}
		if len(groups) > 0 {
			break
		}
	}
	return slices.DeleteFunc(groups, func(group string) bool { return p.GroupFilter != nil && !p.GroupFilter.MatchString(group) }), true, nil
}

// list reads a claim that some providers send as plain text when it has one item.
func (c Claims) list(name string) (items []string, err error) {
	if one := c.Text(name); one != "" {
		return []string{one}, nil
	}
	if raw := c[name]; raw != nil && string(raw) != `""` && json.Unmarshal(raw, &items) != nil {
		return nil, fmt.Errorf("the claim %q is neither text nor a list of text", name)
	}
	return items, nil
}

// claimSource is where a distributed claim is (OpenID Connect Core, 5.6.2).
type claimSource struct {
	Endpoint    string `json:"endpoint"`
	AccessToken string `json:"access_token"`
}

func (c Claims) source(name string) (source claimSource, elsewhere bool) {
	var names map[string]string
	var sources map[string]claimSource
	_ = json.Unmarshal(c["_claim_names"], &names)
	// A source that cannot be read has no endpoint, which leaves the groups unknown.
	_ = json.Unmarshal(c["_claim_sources"], &sources)
	key, elsewhere := names[name]
	return sources[key], elsewhere
}

func (p *party) mayAsk(endpoint string) bool {
	parsed, err := url.Parse(endpoint)
	return err == nil && isSecure(endpoint) &&
		slices.ContainsFunc(p.ClaimSourceHosts, func(host string) bool { return oauthclient.SameHost(host, parsed.Host) })
}

func (p *party) fetchGroups(ctx context.Context, at *endpoints, token, endpoint, name, subject string) ([]string, error) {
	where, _, _ := strings.Cut(endpoint, "?")
	// Azure points at a call of its Graph API, where the standard has a JWT.
	graph := strings.HasSuffix(where, "/getMemberObjects")
	method, question := http.MethodGet, ""
	if graph {
		method, question = http.MethodPost, `{"securityEnabledOnly":false}`
	}
	req, err := http.NewRequestWithContext(ctx, method, endpoint, strings.NewReader(question))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+token)
	if graph {
		req.Header.Set("Content-Type", "application/json")
	}
	body, err := p.send(req, where)
	if err != nil {
		return nil, err
	}
	if graph {
		var reply Claims
		if json.Unmarshal(body, &reply) != nil || reply["value"] == nil {
			return nil, fmt.Errorf("%s answered with no list", where)
		}
		return reply.list("value")
	}
	claims, standard, err := p.read(ctx, at, strings.TrimSpace(string(body)))
	if err != nil {
		return nil, fmt.Errorf("the reply %w", err)
	}
	if standard.Subject != "" && standard.Subject != subject {
		return nil, errors.New("the reply is about another sub")
	}
	return claims.list(name)
}

// send names only where in its errors, since a source's query may hold a credential.
func (p *party) send(req *http.Request, where string) ([]byte, error) {
	resp, err := p.client.HTTP.Do(req)
	if err != nil {
		return nil, fmt.Errorf("%s %s: %w", req.Method, where, errors.Unwrap(err))
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, &upstream.StatusError{Method: req.Method, URL: where, Status: resp.StatusCode}
	}
	return io.ReadAll(resp.Body)
}
