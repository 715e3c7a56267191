// Package oauthclient is the OAuth 2 client that is shared by the providers that have a login page of their own.
// [Client] gets an access token, and [API] calls the provider with it.
package oauthclient

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"golang.org/x/oauth2"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// Registration is the client ID and secret that the provider gave to Sekisho. A provider embeds it, inline, in its
// settings.
type Registration struct {
	ClientID     string        `yaml:"clientID"`
	ClientSecret config.Secret `yaml:"clientSecret"`
}

// Require reports a config error for each of the two keys that is missing.
func (r Registration) Require(at config.Cursor) {
	at.At("clientID").Require(strings.TrimSpace(r.ClientID) != "")
	at.At("clientSecret").Require(!r.ClientSecret.IsZero())
}

// Client reads the secret, and returns a client that sends it in the body of a token request.
func (r Registration) Client(httpClient *http.Client, authorizeURL, tokenURL string, scopes ...string) (Client, error) {
	secret, err := r.ClientSecret.Reveal()
	if err != nil {
		return Client{}, err
	}
	return Client{
		HTTP: httpClient,
		Config: oauth2.Config{
			ClientID:     strings.TrimSpace(r.ClientID),
			ClientSecret: secret,
			Scopes:       scopes,
			Endpoint: oauth2.Endpoint{
				AuthURL:  authorizeURL,
				TokenURL: tokenURL,
				// If it is not told the style, the library tries both, and so sends each wrong password twice.
				AuthStyle: oauth2.AuthStyleInParams,
			},
		},
	}, nil
}

// Client gets tokens from one provider. Its methods have value receivers, so each may alter its own copy of Config.
type Client struct {
	HTTP   *http.Client
	Config oauth2.Config
}

// LoginURL returns the URL of an authorization request, with PKCE and the extra parameters. freshPrompt is the
// value of "prompt" that makes this provider authenticate the person again. It is sent if flow.Fresh is set.
func (c Client) LoginURL(flow provider.Flow, freshPrompt string, extra map[string]string) string {
	options := []oauth2.AuthCodeOption{oauth2.S256ChallengeOption(flow.Verifier)}
	for name, value := range extra {
		options = append(options, oauth2.SetAuthURLParam(name, value))
	}
	if flow.Fresh {
		options = append(options, oauth2.SetAuthURLParam("prompt", addPrompt(extra["prompt"], freshPrompt)))
	}
	c.Config.RedirectURL = flow.RedirectURI
	return c.Config.AuthCodeURL(flow.State, options...)
}

// addPrompt adds a value to a space-separated list of prompts. It drops "none", which cannot be combined with another.
func addPrompt(configured, added string) string {
	var prompts []string
	for prompt := range strings.FieldsSeq(configured) {
		if prompt != "none" && prompt != added {
			prompts = append(prompts, prompt)
		}
	}
	prompts = append(prompts, added)
	return strings.Join(prompts, " ")
}

// Redeem exchanges an authorization code for tokens.
func (c Client) Redeem(ctx context.Context, flow provider.Flow, code string) (*oauth2.Token, error) {
	c.Config.RedirectURL = flow.RedirectURI
	return c.requestToken(ctx, func(ctx context.Context) (*oauth2.Token, error) {
		return c.Config.Exchange(ctx, code, oauth2.VerifierOption(flow.Verifier))
	})
}

// Password exchanges a user name and password for tokens.
func (c Client) Password(ctx context.Context, username string, password []byte) (*oauth2.Token, error) {
	return c.requestToken(ctx, func(ctx context.Context) (*oauth2.Token, error) {
		return c.Config.PasswordCredentialsToken(ctx, username, string(password))
	})
}

// Refresh exchanges a refresh token for new tokens. The result's RefreshToken is the one to use next time. The error
// is a provider.ErrRejected only if the provider says that this token has ended.
func (c Client) Refresh(ctx context.Context, refreshToken string) (*oauth2.Token, error) {
	token, err := c.Config.TokenSource(c.withHTTPClient(ctx), &oauth2.Token{RefreshToken: refreshToken}).Token()
	if response, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return nil, c.refreshError(response)
	}
	if err != nil {
		return nil, c.unreadableError(err)
	}
	return token, nil
}

// requestToken runs one of the library's grants for a login. It replaces the library's errors, because they quote the
// response, which may repeat the secrets that were sent.
func (c Client) requestToken(
	ctx context.Context, grant func(context.Context) (*oauth2.Token, error),
) (*oauth2.Token, error) {
	token, err := grant(c.withHTTPClient(ctx))
	if response, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return nil, c.loginError(response)
	}
	if err != nil || token.TokenType == "" {
		return nil, c.unreadableError(err)
	}
	provider.Step(ctx, "token", "granted to the client %q", c.Config.ClientID)
	return token, nil
}

// withHTTPClient returns a context in which the library uses our HTTP client.
func (c Client) withHTTPClient(ctx context.Context) context.Context {
	httpClient := *c.HTTP
	httpClient.Transport = acceptJSON{next: c.HTTP.Transport}
	return context.WithValue(ctx, oauth2.HTTPClient, &httpClient)
}

// acceptJSON adds the Accept header, which the library leaves out. Without it, GitHub's response is form-encoded.
type acceptJSON struct{ next http.RoundTripper }

func (t acceptJSON) RoundTrip(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	req.Header.Set("Accept", "application/json")
	return t.next.RoundTrip(req)
}
