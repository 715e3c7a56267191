package oauth_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	gt "github.com/sekisho/sekisho/gateway/internal/gatewaytest"
	"github.com/sekisho/sekisho/internal/fault"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

func TestIntrospection(t *testing.T) {
	calls := []string{"IntrospectToken"}
	gt.Run(t, gt.Case{
		Name:    "an active token",
		Method:  http.MethodPost,
		Path:    "/oauth/introspect",
		Header:  clientHeader,
		Form:    gt.Values{"token": "the-token"},
		Replies: gt.Replies{"IntrospectToken": gt.Return(gt.AlicesToken())},
		Want: gt.Want{
			Status: http.StatusOK,
			JSON: `{"active": true, "scope": "user:full", "client_id": "app", "username": "alice", "sub": "alice-uid",
				"groups": ["dev", "ops"], "token_type": "Bearer", "iat": 1893456000, "exp": 1893542400,
				"iss": "https://login.example"}`,
			Calls: calls,
			Sent:  &issuerv1.IntrospectTokenRequest{Client: appCredentials(), Token: "the-token"},
		},
	}, []gt.Case{{
		Name:    "an invalid token",
		Replies: gt.Replies{"IntrospectToken": gt.Fail(fault.TokenInvalid)},
		Want:    gt.Want{Status: http.StatusOK, JSON: `{"active": false}`, Calls: calls},
	}, {
		Name:    "an outage is not an inactive token",
		Replies: gt.Replies{"IntrospectToken": gt.Fail(fault.Unavailable)},
		Want:    gt.Want{Status: http.StatusServiceUnavailable, Body: "temporarily_unavailable", Calls: calls},
	}, {
		Name: "no token",
		Form: gt.Values{"token": ""},
		Want: invalidRequest("the parameter token is required"),
	}, {
		Name:  "the token in the URL",
		Query: gt.Values{"token": "the-token"},
		Want:  invalidRequest("the parameter token must be sent in the body of a POST"),
	}})
}

func TestRevocation(t *testing.T) {
	revoked := gt.Want{
		Status: http.StatusOK,
		Calls:  []string{"RevokeToken"},
		Sent:   &issuerv1.RevokeTokenRequest{Client: appCredentials(), Token: "the-token"},
	}
	gt.Run(t, gt.Case{
		Name:    "valid",
		Method:  http.MethodPost,
		Path:    "/oauth/revoke",
		Header:  clientHeader,
		Form:    gt.Values{"token": "the-token"},
		Replies: gt.Replies{"RevokeToken": gt.Succeed()},
		Want:    revoked,
	}, []gt.Case{{
		Name:  "a token in the URL is revoked too",
		Query: gt.Values{"token": "the-token"},
		Form:  gt.Values{"token": ""},
		Want:  revoked,
	}, {
		Name:  "the secret in the URL",
		Query: gt.Values{"client_secret": "secret"},
		Want:  invalidRequest("the parameter client_secret must be sent in the body of a POST"),
	}, {
		Name:    "an outage is not a success",
		Replies: gt.Replies{"RevokeToken": gt.Fail(fault.Unavailable)},
		Want:    gt.Want{Status: http.StatusServiceUnavailable, Calls: revoked.Calls},
	}})
}

func TestTokenInfo(t *testing.T) {
	expiresIn := func(seconds int) gt.Want {
		return gt.Want{
			Status: http.StatusOK,
			JSON: fmt.Sprintf(`{"client_id": "app", "access_token": "the-token", "token_type": "Bearer",
				"scope": "user:full", "expires_in": %d}`, seconds),
			Calls: []string{"ReviewToken"},
			Sent:  &issuerv1.ReviewTokenRequest{Token: "the-token", Unchecked: true},
		}
	}
	gt.Run(t, gt.Case{
		Name:   "valid",
		Path:   "/oauth/info",
		Header: gt.Values{"Authorization": "Bearer the-token"},
		Want:   expiresIn(86400),
	}, []gt.Case{{
		Name:   "the token as the parameter code",
		Header: gt.Values{"Authorization": ""},
		Query:  gt.Values{"code": "the-token"},
		Want:   expiresIn(86400),
	}, {
		Name:  "the last moment is not reported as no expiry",
		Setup: func(f *gt.Fixture) { f.Advance(24*time.Hour - time.Millisecond) },
		Want:  expiresIn(1),
	}, {
		Name:    "an invalid token",
		Replies: gt.Replies{"ReviewToken": gt.Fail(fault.TokenInvalid)},
		Want:    oauthError(http.StatusBadRequest, "invalid_request", "refused", "ReviewToken"),
	}})
}

func TestUserInfo(t *testing.T) {
	calls := []string{"GetUserInfo"}
	claims := gt.Want{
		Status: http.StatusOK,
		JSON:   `{"sub": "alice-uid"}`,
		Calls:  calls,
		Sent:   &issuerv1.GetUserInfoRequest{Token: "the-token"},
	}
	gt.Run(t, gt.Case{
		Name:    "valid",
		Path:    "/oauth/userinfo",
		Header:  gt.Values{"Authorization": "Bearer the-token"},
		Replies: gt.Replies{"GetUserInfo": gt.Return(&issuerv1.GetUserInfoResponse{Claims: []byte(claims.JSON)})},
		Want:    claims,
	}, []gt.Case{{
		Name:   "the token in a form",
		Method: http.MethodPost,
		Header: gt.Values{"Authorization": ""},
		Form:   gt.Values{"access_token": "the-token"},
		Want:   claims,
	}, {
		Name:   "the token in the URL",
		Header: gt.Values{"Authorization": ""},
		Query:  gt.Values{"access_token": "the-token"},
		Want:   gt.Want{Status: http.StatusUnauthorized, Header: gt.Values{"WWW-Authenticate": "Bearer"}},
	}, {
		Name:    "a token without the scope",
		Replies: gt.Replies{"GetUserInfo": gt.Fail(fault.ScopeInsufficient)},
		Want: gt.Want{
			Status: http.StatusForbidden,
			Header: gt.Values{"WWW-Authenticate": `Bearer error="insufficient_scope"`},
			Calls:  calls,
		},
	}})
}
