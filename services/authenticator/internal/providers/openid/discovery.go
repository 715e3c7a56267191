package openid

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/services/authenticator/provider/oauthclient"
)

const (
	wellKnown = "/.well-known/openid-configuration"
	// rediscoverAfter is also how long a key that the provider has withdrawn may still be trusted.
	rediscoverAfter = time.Hour
	// longestQuote bounds text from the provider in an error.
	longestQuote = 400
)

// endpoints is how to reach the provider.
type endpoints struct {
	client   oauthclient.Client
	userInfo string
	// keys is nil without an issuer.
	keys    oidc.KeySet
	expires time.Time
}

func (p *party) endpoints(ctx context.Context) (*endpoints, error) {
	if p.Issuer == "" {
		return &endpoints{client: p.client, userInfo: p.URLs.UserInfo}, nil
	}
	if known := p.discovered.Load(); known != nil && time.Now().Before(known.expires) {
		return known, nil
	}
	return p.discover(ctx)
}

func (p *party) discover(ctx context.Context) (*endpoints, error) {
	base, calls := p.Issuer, oidc.ClientContext(ctx, p.client.HTTP)
	if p.DiscoveryURL != "" {
		// Only the document's own name goes unchecked. Each token's issuer must still be one that is configured.
		base, calls = strings.TrimSuffix(p.DiscoveryURL, wellKnown), oidc.InsecureIssuerURLContext(calls, p.Issuer)
	}
	var document struct {
		Keys        string   `json:"jwks_uri"`
		AuthMethods []string `json:"token_endpoint_auth_methods_supported"`
	}
	found, err := oidc.NewProvider(calls, base)
	if err == nil {
		err = found.Claims(&document)
	}
	if err != nil {
		// The request held no secret for the reply to repeat, but the reply may be a whole error page.
		return nil, fmt.Errorf("discovery at %s: %s", base, fault.Shorten(err.Error(), longestQuote))
	}
	at := &endpoints{
		client: p.client, userInfo: cmp.Or(p.URLs.UserInfo, found.UserInfoEndpoint()), expires: time.Now().Add(rediscoverAfter),
		// The key set outlives this login, and fetches again when a token names a key that it lacks.
		keys: oidc.NewRemoteKeySet(oidc.ClientContext(context.Background(), p.client.HTTP), document.Keys),
	}
	endpoint := &at.client.Config.Endpoint
	endpoint.AuthURL, endpoint.TokenURL = cmp.Or(p.URLs.Authorize, found.Endpoint().AuthURL), cmp.Or(p.URLs.Token, found.Endpoint().TokenURL)
	// A document that lists no methods means Basic.
	if p.TokenAuthMethod == "" && !slices.Contains(document.AuthMethods, secretInBody) {
		endpoint.AuthStyle = oauth2.AuthStyleInHeader
	}
	for name, target := range map[string]string{
		"authorization_endpoint": endpoint.AuthURL, "token_endpoint": endpoint.TokenURL, "jwks_uri": document.Keys, "userinfo_endpoint": cmp.Or(at.userInfo, base),
	} {
		if !isSecure(target) {
			return nil, fmt.Errorf("discovery at %s: its %s is missing, or is not an https URL", base, name)
		}
	}
	provider.Step(ctx, "discovery", "tokens come from %s", endpoint.TokenURL)
	p.discovered.Store(at)
	return at, nil
}

func isSecure(target string) bool {
	parsed, err := url.Parse(target)
	return err == nil && parsed.Hostname() != "" && parsed.User == nil &&
		(parsed.Scheme == "https" || parsed.Scheme == "http" && config.IsLoopback(parsed.Hostname()))
}
