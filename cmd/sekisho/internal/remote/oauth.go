package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"

	"golang.org/x/oauth2"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/opaque"
)

func (c *Conn) oauthConfig(clientID string) oauth2.Config {
	return oauth2.Config{
		ClientID: clientID,
		Endpoint: oauth2.Endpoint{
			AuthURL:       c.URL + "/oauth/authorize",
			TokenURL:      c.URL + "/oauth/token",
			DeviceAuthURL: c.URL + "/oauth/device",
			// If the style is not set, x/oauth2 repeats a failed request in the other style.
			AuthStyle: oauth2.AuthStyleInParams,
		},
	}
}

// oauthContext makes x/oauth2 use the connection's HTTP client.
func (c *Conn) oauthContext(ctx context.Context) context.Context {
	return context.WithValue(ctx, oauth2.HTTPClient, c.client)
}

// codeFlow is one run of the authorization code flow (RFC 6749, section 4.1) with PKCE (RFC 7636).
type codeFlow struct {
	conn     *Conn
	config   oauth2.Config
	state    string
	verifier string
}

func (c *Conn) newCodeFlow(config oauth2.Config) *codeFlow {
	return &codeFlow{
		conn:     c,
		config:   config,
		state:    opaque.Random(),
		verifier: oauth2.GenerateVerifier(),
	}
}

// authorizationURL returns the URL of the authorization request. The identity provider may be empty.
func (f *codeFlow) authorizationURL(provider string) string {
	options := []oauth2.AuthCodeOption{oauth2.S256ChallengeOption(f.verifier)}
	if provider != "" {
		options = append(options, oauth2.SetAuthURLParam("idp", provider))
	}
	return f.config.AuthCodeURL(f.state, options...)
}

// isAuthorizationResponse reports whether the query of a redirect answers this flow's authorization request.
func (f *codeFlow) isAuthorizationResponse(query url.Values) bool {
	return query.Get("state") == f.state && (query.Has("code") || query.Has("error"))
}

// exchange redeems the code in an authorization response, or returns the error in it.
func (f *codeFlow) exchange(ctx context.Context, query url.Values) (*oauth2.Token, error) {
	if query.Has("error") {
		return nil, oauthError(query.Get("error"), query.Get("error_description"))
	}
	token, err := f.config.Exchange(f.conn.oauthContext(ctx), query.Get("code"), oauth2.VerifierOption(f.verifier))
	if err != nil {
		return nil, f.conn.convertLibraryError(err)
	}
	return token, nil
}

// convertLibraryError gives an error from x/oauth2 the same form and reason as this package's own.
func (c *Conn) convertLibraryError(err error) error {
	if retrieveErr, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return c.oauthResponseError(response{status: retrieveErr.Response.StatusCode, body: retrieveErr.Body})
	}
	if _, ok := errors.AsType[*url.Error](err); ok {
		return c.transportError(err)
	}
	return err
}

// oauthResponseError converts an OAuth endpoint's error response (RFC 6749, section 5.2).
func (c *Conn) oauthResponseError(resp response) error {
	var body struct {
		Code        string `json:"error"`
		Description string `json:"error_description"`
	}
	if err := json.Unmarshal(resp.body, &body); err != nil || body.Code == "" {
		return c.unexpectedResponse(resp)
	}
	return oauthError(body.Code, body.Description)
}

// oauthError converts an OAuth error code. Those that have an exit code of their own get a reason.
func oauthError(code, description string) error {
	message := fmt.Sprintf("the server refused the login: %s (%s)", description, code)
	switch code {
	case "access_denied":
		return fault.New(fault.AccessDenied, "%s", message)
	case "temporarily_unavailable":
		return fault.New(fault.Unavailable, "%s", message)
	default:
		return errors.New(message)
	}
}
