package oauthclient

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/oauth2"

	"github.com/sekisho/sekisho/services/authenticator/provider"
)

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

// loginError turns the token endpoint's error for a code or a password into a rejection, a refusal or a failure.
func (c Client) loginError(response *oauth2.RetrieveError) error {
	// A server that answers with a 5xx has not checked the credentials, whatever its error code says.
	if response.Response.StatusCode >= http.StatusInternalServerError {
		return c.failure(response)
	}
	switch response.ErrorCode {
	case "invalid_grant", "bad_verification_code":
		return c.rejection(response)
	case "access_denied":
		return &provider.Refusal{Reason: "it denied access", Detail: c.summary(response)}
	case "unverified_user_email":
		return &provider.Refusal{Reason: "the account's primary email address is not verified", Detail: c.summary(response)}
	default:
		return c.failure(response)
	}
}

// refreshError turns the token endpoint's error for a refresh token into a rejection or a failure. A rejection ends
// someone's access, so access_denied is not one: some providers answer a wrong client secret with it.
func (c Client) refreshError(response *oauth2.RetrieveError) error {
	status := response.Response.StatusCode
	if status >= http.StatusInternalServerError || status == http.StatusTooManyRequests {
		return c.failure(response)
	}
	// Dex gives invalid_request for a token that is revoked or has expired, and tells that apart only in words.
	endedAtDex := response.ErrorCode == "invalid_request" &&
		(strings.HasPrefix(response.ErrorDescription, "Refresh token is invalid") ||
			strings.HasPrefix(response.ErrorDescription, "Refresh token expired"))
	if response.ErrorCode == "invalid_grant" || response.ErrorCode == "bad_refresh_token" || endedAtDex {
		return c.rejection(response)
	}
	return c.failure(response)
}

func (c Client) rejection(response *oauth2.RetrieveError) error {
	return fmt.Errorf("%w: %s, %s", provider.ErrRejected, c.summary(response), response.ErrorCode)
}

func (c Client) failure(response *oauth2.RetrieveError) error {
	if advice, ok := adviceByErrorCode[response.ErrorCode]; ok {
		return fmt.Errorf("%s, %s: %s", c.summary(response), response.ErrorCode, advice)
	}
	return errors.New(c.summary(response))
}

func (c Client) summary(response *oauth2.RetrieveError) string {
	status := response.Response.StatusCode
	return fmt.Sprintf("POST %s answered %d %s", c.safeTokenURL(), status, http.StatusText(status))
}

// unreadableError is for a request that got neither tokens nor an error response. cause may be nil.
func (c Client) unreadableError(cause error) error {
	if urlErr, ok := errors.AsType[*url.Error](cause); ok {
		// No response arrived, so this error quotes none.
		urlErr.URL = c.safeTokenURL()
		return urlErr
	}
	return fmt.Errorf("POST %s answered with no readable access_token and token_type", c.safeTokenURL())
}

// safeTokenURL leaves out the query, because it may hold a key.
func (c Client) safeTokenURL() string {
	withoutQuery, _, _ := strings.Cut(c.Config.Endpoint.TokenURL, "?")
	return withoutQuery
}
