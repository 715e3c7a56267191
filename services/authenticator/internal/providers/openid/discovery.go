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
	discoveryPath = "/.well-known/openid-configuration"
	// discoveryTTL is how long the result of discovery is cached. The signing keys are cached with it, so it is also
	// how long a key that the provider has withdrawn may still be trusted.
	discoveryTTL = time.Hour
)

// endpoints is how to reach the provider, from the config and from discovery together.
type endpoints struct {
	// client has the authorization and token endpoints.
	client oauthclient.Client
	// userInfoURL is empty if the provider has no userinfo endpoint.
	userInfoURL string
	// keys is nil if the config has no issuer.
	keys      oidc.KeySet
	expiresAt time.Time
}

// discoveryDocument is the part of the provider's metadata that is used.
type discoveryDocument struct {
	AuthorizeURL     string   `json:"authorization_endpoint"`
	TokenURL         string   `json:"token_endpoint"`
	UserInfoURL      string   `json:"userinfo_endpoint"`
	JWKSURL          string   `json:"jwks_uri"`
	TokenAuthMethods []string `json:"token_endpoint_auth_methods_supported"`
	Scopes           []string `json:"scopes_supported"`
}

// endpoints returns the provider's endpoints. If the config has an issuer, they come from the cache or from discovery.
func (rp *relyingParty) endpoints(ctx context.Context) (*endpoints, error) {
	if rp.settings.Issuer == "" {
		return &endpoints{client: rp.clientFor(nil), userInfoURL: rp.settings.URLs.UserInfo}, nil
	}
	if cached := rp.discovered.Load(); cached != nil && time.Now().Before(cached.expiresAt) {
		return cached, nil
	}
	return rp.discover(ctx)
}

// discover fetches the discovery document, and caches the endpoints.
func (rp *relyingParty) discover(ctx context.Context) (*endpoints, error) {
	document, err := rp.fetchDiscoveryDocument(ctx)
	if err != nil {
		// The request held no secret for the response to repeat, so it can be quoted. It may be a whole error page.
		return nil, fmt.Errorf("discovery at %s: %s", rp.discoveryBaseURL(), fault.Shorten(err.Error(), maxQuotedBytes))
	}
	configured := rp.settings.URLs
	document.AuthorizeURL = cmp.Or(configured.Authorize, document.AuthorizeURL)
	document.TokenURL = cmp.Or(configured.Token, document.TokenURL)
	document.UserInfoURL = cmp.Or(configured.UserInfo, document.UserInfoURL)
	if field := document.insecureField(); field != "" {
		return nil, fmt.Errorf("discovery at %s: its %s is missing, or is not an https URL", rp.discoveryBaseURL(), field)
	}

	client := rp.clientFor(document.Scopes)
	client.Config.Endpoint.AuthURL = document.AuthorizeURL
	client.Config.Endpoint.TokenURL = document.TokenURL
	// A document that lists no methods means client_secret_basic.
	if rp.settings.TokenAuthMethod == "" && !slices.Contains(document.TokenAuthMethods, clientSecretPost) {
		client.Config.Endpoint.AuthStyle = oauth2.AuthStyleInHeader
	}
	// The key set outlives this login, so it cannot use ctx. It fetches the keys again when a token names a new one.
	keysCtx := oidc.ClientContext(context.Background(), rp.client.HTTP)
	discovered := &endpoints{
		client:      client,
		userInfoURL: document.UserInfoURL,
		keys:        oidc.NewRemoteKeySet(keysCtx, document.JWKSURL),
		expiresAt:   time.Now().Add(discoveryTTL),
	}
	provider.Step(ctx, "discovery", "tokens come from %s", document.TokenURL)
	rp.discovered.Store(discovered)
	return discovered, nil
}

// discoveryBaseURL is the URL of the discovery document, without discoveryPath.
func (rp *relyingParty) discoveryBaseURL() string {
	if rp.settings.DiscoveryURL == "" {
		return rp.settings.Issuer
	}
	return strings.TrimSuffix(rp.settings.DiscoveryURL, discoveryPath)
}

func (rp *relyingParty) fetchDiscoveryDocument(ctx context.Context) (discoveryDocument, error) {
	ctx = oidc.ClientContext(ctx, rp.client.HTTP)
	if rp.settings.DiscoveryURL != "" {
		// This skips only the check of the document's own issuer. Each token's issuer must still be a configured one.
		ctx = oidc.InsecureIssuerURLContext(ctx, rp.settings.Issuer)
	}
	metadata, err := oidc.NewProvider(ctx, rp.discoveryBaseURL())
	if err != nil {
		return discoveryDocument{}, err
	}
	var document discoveryDocument
	if err := metadata.Claims(&document); err != nil {
		return discoveryDocument{}, err
	}
	return document, nil
}

// insecureField names a field that is required and missing, or that is not a secure URL. It returns "" if all is well.
func (d discoveryDocument) insecureField() string {
	switch {
	case !isSecureURL(d.AuthorizeURL):
		return "authorization_endpoint"
	case !isSecureURL(d.TokenURL):
		return "token_endpoint"
	case !isSecureURL(d.JWKSURL):
		return "jwks_uri"
	case d.UserInfoURL != "" && !isSecureURL(d.UserInfoURL):
		return "userinfo_endpoint"
	default:
		return ""
	}
}

// isSecureURL reports whether target is an https URL, or an http URL on loopback, with no credentials in it.
func isSecureURL(target string) bool {
	parsed, err := url.Parse(target)
	if err != nil || parsed.Hostname() == "" || parsed.User != nil {
		return false
	}
	return parsed.Scheme == "https" || (parsed.Scheme == "http" && config.IsLoopback(parsed.Hostname()))
}
