// Package oauthclient is the OAuth 2 client that is shared by the providers that have a login page of their own.
// [Client] gets an access token, and [API] calls the provider with it.
package oauthclient

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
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

// requestToken runs one of the library's grants with our HTTP client. It replaces the library's errors, because they
// quote the response, which may repeat the secrets that were sent.
func (c Client) requestToken(
	ctx context.Context, grant func(context.Context) (*oauth2.Token, error),
) (*oauth2.Token, error) {
	httpClient := *c.HTTP
	httpClient.Transport = acceptJSON{next: c.HTTP.Transport}
	token, err := grant(context.WithValue(ctx, oauth2.HTTPClient, &httpClient))

	safeURL, _, _ := strings.Cut(c.Config.Endpoint.TokenURL, "?")
	if response, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return nil, tokenError(safeURL, response.Response.StatusCode, response.ErrorCode)
	}
	if _, ok := errors.AsType[*url.Error](err); ok {
		// No response arrived, so this error quotes none.
		return nil, err
	}
	if err != nil || token.TokenType == "" {
		return nil, fmt.Errorf("POST %s answered with no readable access_token and token_type", safeURL)
	}
	provider.Step(ctx, "token", "granted to the client %q", c.Config.ClientID)
	return token, nil
}

// acceptJSON adds the Accept header, which the library leaves out. Without it, GitHub's response is form-encoded.
type acceptJSON struct{ next http.RoundTripper }

func (t acceptJSON) RoundTrip(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	req.Header.Set("Accept", "application/json")
	return t.next.RoundTrip(req)
}

// adviceByErrorCode says what an operator can do about an OAuth error. Only the codes that we know are repeated in an
// error, because an unknown one could be any text.
var adviceByErrorCode = map[string]string{
	"invalid_client":               "check clientID and clientSecret",
	"incorrect_client_credentials": "check clientID and clientSecret",
	"unauthorized_client":          "check clientSecret, and that the client may use this grant",
	"unsupported_grant_type":       "if the provider has no password grant, set challenge to false",
	"invalid_scope":                "allow the scopes in the application's registration",
	"redirect_uri_mismatch":        "register the callback URL",
	"invalid_request":              "see the provider's log",
	"server_error":                 "see the provider's log",
	"temporarily_unavailable":      "see the provider's log",
}

// tokenError turns an error response from the token endpoint into a rejection, a refusal or a failure.
func tokenError(tokenURL string, status int, errorCode string) error {
	summary := fmt.Sprintf("POST %s answered %d %s", tokenURL, status, http.StatusText(status))
	// A server that answers with a 5xx has not checked the credentials, whatever its error code says.
	if status < http.StatusInternalServerError {
		switch errorCode {
		case "invalid_grant", "bad_verification_code":
			return fmt.Errorf("%w: %s, %s", provider.ErrRejected, summary, errorCode)
		case "access_denied":
			return &provider.Refusal{Reason: "it denied access", Detail: summary}
		case "unverified_user_email":
			return &provider.Refusal{Reason: "the account's primary email address is not verified", Detail: summary}
		}
	}
	if advice, ok := adviceByErrorCode[errorCode]; ok {
		return fmt.Errorf("%s, %s: %s", summary, errorCode, advice)
	}
	return errors.New(summary)
}
