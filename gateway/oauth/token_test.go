package oauth_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	gt "github.com/sekisho/sekisho/gateway/internal/gatewaytest"
	"github.com/sekisho/sekisho/internal/fault"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

var clientHeader = gt.Values{"Authorization": gt.Basic("app", "secret")}

func appCredentials() *issuerv1.ClientCredentials {
	return &issuerv1.ClientCredentials{ClientId: "app", ClientSecret: []byte("secret")}
}

func issuedToken() *issuerv1.IssuedToken {
	return &issuerv1.IssuedToken{AccessToken: "the-token", ExpiresInSeconds: 60, Scopes: []string{"user:full"}}
}

func oauthError(status int, code, description string, calls ...string) gt.Want {
	return gt.Want{
		Status: status,
		JSON:   fmt.Sprintf(`{"error": %q, "error_description": %q}`, code, description),
		Calls:  calls,
	}
}

func invalidRequest(description string) gt.Want {
	return oauthError(http.StatusBadRequest, "invalid_request", description)
}

func TestToken(t *testing.T) {
	issued := func(sent *issuerv1.ExchangeRequest) gt.Want {
		return gt.Want{
			Status: http.StatusOK,
			JSON:   `{"access_token": "the-token", "token_type": "Bearer", "expires_in": 60, "scope": "user:full"}`,
			Calls:  []string{"Exchange"},
			Sent:   sent,
		}
	}
	codeGrant := &issuerv1.ExchangeRequest_AuthorizationCode{
		AuthorizationCode: &issuerv1.AuthorizationCode{Code: "the-code", RedirectUri: callback, CodeVerifier: "v"},
	}
	form := gt.Values{
		"grant_type":    "authorization_code",
		"code":          "the-code",
		"redirect_uri":  callback,
		"code_verifier": "v",
	}
	codeRedeemed := issued(&issuerv1.ExchangeRequest{Client: appCredentials(), Grant: codeGrant})
	const deviceGrantType = "urn:ietf:params:oauth:grant-type:device_code"

	gt.Run(t, gt.Case{
		Name:    "an authorization code",
		Method:  http.MethodPost,
		Path:    "/oauth/token",
		Header:  clientHeader,
		Form:    form,
		Replies: gt.Replies{"Exchange": gt.Return(issuedToken())},
		Want:    codeRedeemed,
	}, []gt.Case{{
		Name:   "a code may come in a GET",
		Method: http.MethodGet,
		Query:  form,
		Want:   codeRedeemed,
	}, {
		Name: "a refresh token",
		Form: gt.Values{"grant_type": "refresh_token", "refresh_token": "r", "scope": "openid"},
		Want: issued(&issuerv1.ExchangeRequest{
			Client: appCredentials(),
			Grant: &issuerv1.ExchangeRequest_Refresh{
				Refresh: &issuerv1.RefreshGrant{RefreshToken: "r", Scopes: []string{"openid"}},
			},
		}),
	}, {
		Name: "client credentials",
		Form: gt.Values{"grant_type": "client_credentials", "scope": "user:info"},
		Want: issued(&issuerv1.ExchangeRequest{
			Client: appCredentials(),
			Grant:  &issuerv1.ExchangeRequest_Machine{Machine: &issuerv1.MachineGrant{Scopes: []string{"user:info"}}},
		}),
	}, {
		Name: "a device code",
		Form: gt.Values{"grant_type": deviceGrantType, "device_code": "d"},
		Want: issued(&issuerv1.ExchangeRequest{
			Client: appCredentials(),
			Grant:  &issuerv1.ExchangeRequest_DeviceCode{DeviceCode: "d"},
		}),
	}, {
		Name:    "a device that is still waiting",
		Form:    gt.Values{"grant_type": deviceGrantType, "device_code": "d"},
		Replies: gt.Replies{"Exchange": gt.Fail(fault.DevicePending)},
		Want:    oauthError(http.StatusBadRequest, "authorization_pending", "refused", "Exchange"),
	}, {
		Name: "no grant type",
		Form: gt.Values{"grant_type": ""},
		Want: invalidRequest("the parameter grant_type is required"),
	}, {
		Name: "an unknown grant type",
		Form: gt.Values{"grant_type": "password"},
		Want: oauthError(http.StatusBadRequest, "unsupported_grant_type", "this grant_type is not supported"),
	}, {
		Name: "no code",
		Form: gt.Values{"code": ""},
		Want: invalidRequest("the parameter code is required"),
	}, {
		Name:   "any other grant in a GET",
		Method: http.MethodGet,
		Query:  gt.Values{"grant_type": "client_credentials"},
		Want:   invalidRequest("this grant_type must be sent in the body of a POST"),
	}, {
		Name:  "a refresh token in the URL",
		Query: gt.Values{"refresh_token": "r"},
		Form:  gt.Values{"grant_type": "refresh_token"},
		Want:  invalidRequest("the parameter refresh_token must be sent in the body of a POST"),
	}, {
		Name:   "a PUT",
		Method: http.MethodPut,
		Want:   oauthError(http.StatusMethodNotAllowed, "invalid_request", "the method must be POST"),
	}, {
		Name:   "a body that is not a form",
		Header: gt.Values{"Content-Type": "application/json"},
		Want:   invalidRequest("the request body must be application/x-www-form-urlencoded"),
	}, {
		Name: "a body over the limit",
		Form: gt.Values{"code": strings.Repeat("x", 64<<10)},
		Want: oauthError(http.StatusRequestEntityTooLarge, "invalid_request",
			"the request body is over the limit of 64 KiB"),
	}, {
		Name:   "the client's credentials in the form",
		Header: gt.Values{"Authorization": ""},
		Form:   gt.Values{"client_id": "app", "client_secret": "secret"},
		Want:   codeRedeemed,
	}, {
		Name:   "a secret that may or may not be form-encoded",
		Header: gt.Values{"Authorization": gt.Basic("app", "a+b")},
		Want: issued(&issuerv1.ExchangeRequest{
			Client: &issuerv1.ClientCredentials{
				ClientId:        "app",
				ClientSecret:    []byte("a b"),
				UndecodedSecret: []byte("a+b"),
			},
			Grant: codeGrant,
		}),
	}, {
		Name: "the header and the form name different clients",
		Form: gt.Values{"client_id": "other"},
		Want: invalidRequest("the header and the parameters give different client credentials"),
	}, {
		Name:   "no client",
		Header: gt.Values{"Authorization": ""},
		Want:   oauthError(http.StatusUnauthorized, "invalid_client", "the request does not say which client it is from"),
	}, {
		Name:    "a wrong secret",
		Replies: gt.Replies{"Exchange": gt.Fail(fault.ClientRejected)},
		Want: gt.Want{
			Status: http.StatusUnauthorized,
			Header: gt.Values{"WWW-Authenticate": `Basic realm="oauth-client"`},
			Calls:  []string{"Exchange"},
		},
	}, {
		Name:    "a grant that the client may not use",
		Replies: gt.Replies{"Exchange": gt.Fail(fault.ClientNotAllowed)},
		Want:    oauthError(http.StatusBadRequest, "unauthorized_client", "refused", "Exchange"),
	}, {
		Name: "throttled",
		Replies: gt.Replies{
			"Exchange": gt.FailWith(&fault.Error{Reason: fault.Throttled, RetryAfter: 1500 * time.Millisecond}),
		},
		Want: gt.Want{
			Status: http.StatusTooManyRequests,
			Header: gt.Values{"Retry-After": "2"},
			Body:   "temporarily_unavailable",
			Calls:  []string{"Exchange"},
		},
	}})
}

func TestDeviceAuthorization(t *testing.T) {
	gt.Run(t, gt.Case{
		Name:   "valid",
		Method: http.MethodPost,
		Path:   "/oauth/device",
		Header: clientHeader,
		Form:   gt.Values{"scope": "user:info"},
		Replies: gt.Replies{"AuthorizeDevice": gt.Return(&issuerv1.AuthorizeDeviceResponse{
			DeviceCode:       "d",
			UserCode:         "BCDF-GHJK",
			ExpiresInSeconds: 600,
			IntervalSeconds:  5,
		})},
		Want: gt.Want{
			Status: http.StatusOK,
			JSON: `{"device_code": "d", "user_code": "BCDF-GHJK", "expires_in": 600, "interval": 5,
				"verification_uri": "https://login.example/device",
				"verification_uri_complete": "https://login.example/device?user_code=BCDF-GHJK"}`,
			Calls: []string{"AuthorizeDevice"},
			Sent:  &issuerv1.AuthorizeDeviceRequest{Client: appCredentials(), Scopes: []string{"user:info"}},
		},
	}, []gt.Case{{
		Name:  "the secret in the URL",
		Query: gt.Values{"client_secret": "secret"},
		Want:  invalidRequest("the parameter client_secret must be sent in the body of a POST"),
	}, {
		Name:    "a bad scope",
		Replies: gt.Replies{"AuthorizeDevice": gt.Fail(fault.ScopeInvalid)},
		Want:    oauthError(http.StatusBadRequest, "invalid_scope", "refused", "AuthorizeDevice"),
	}})
}
