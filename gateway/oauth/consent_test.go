package oauth_test

import (
	"net/http"
	"strings"
	"testing"

	gt "github.com/sekisho/sekisho/gateway/internal/gatewaytest"
	"github.com/sekisho/sekisho/internal/fault"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

func TestConsent(t *testing.T) {
	backToAuthorize := func(changes gt.Values) string { return "../authorize?" + authorizeQuery.With(changes).Encode() }
	getOnly := []string{"GetConsent"}
	askedAgain := gt.Want{Status: http.StatusOK, Body: `role="alert"`, Calls: getOnly}
	denied := gt.Want{
		Status:   http.StatusFound,
		Location: backToAuthorize(gt.Values{"error": "access_denied"}),
		Calls:    getOnly,
	}
	approved := func(scopes ...string) gt.Want {
		return gt.Want{
			Status:   http.StatusFound,
			Location: backToAuthorize(gt.Values{"scope": strings.Join(scopes, " ")}),
			Calls:    []string{"GetConsent", "Approve"},
			Sent: &issuerv1.ApproveRequest{
				Request: authorizationRequest(),
				Login:   gt.Alice(),
				Browser: &issuerv1.Browser{HasCookie: true},
				Scopes:  scopes,
			},
		}
	}

	gt.Run(t, gt.Case{
		Name:   "every scope is approved",
		Setup:  (*gt.Fixture).LogIn,
		Method: http.MethodPost,
		Path:   "/oauth/authorize/approve",
		Header: browser,
		Form: gt.Values{
			"then":      backToAuthorize(nil),
			"csrf":      gt.CSRF,
			"user_name": "alice",
			"scope":     authorizeQuery["scope"],
			"approve":   "true",
		},
		Replies: gt.Replies{
			"GetConsent": gt.Return(&issuerv1.Consent{NewScopes: authorizationRequest().GetScopes()}),
			"Approve":    gt.Succeed(),
		},
		Want: approved("user:info", "user:check-access"),
	}, []gt.Case{{
		Name:   "a GET shows the page, and approves nothing",
		Method: http.MethodGet,
		Query:  gt.Values{"then": backToAuthorize(nil), "csrf": gt.CSRF, "user_name": "alice", "approve": "true"},
		Want:   gt.Want{Status: http.StatusOK, Body: `name="scope" value="user:info"`, Calls: getOnly},
	}, {
		Name: "a scope that the client did not ask for is dropped",
		Form: gt.Values{"scope": "user:info user:full"},
		Want: approved("user:info"),
	}, {
		Name: "prompt=consent is not asked twice",
		Form: gt.Values{"then": backToAuthorize(gt.Values{"prompt": "consent"})},
		Want: gt.Want{Status: http.StatusFound, Location: backToAuthorize(nil), Calls: []string{"GetConsent", "Approve"}},
	}, {
		Name: "denied",
		Form: gt.Values{"deny": "true"},
		Want: denied,
	}, {
		Name: "no scope is ticked",
		Form: gt.Values{"scope": ""},
		Want: denied,
	}, {
		Name: "a wrong CSRF value",
		Form: gt.Values{"csrf": "wrong"},
		Want: askedAgain,
	}, {
		Name: "the form was shown to another user",
		Form: gt.Values{"user_name": "bob"},
		Want: askedAgain,
	}, {
		Name: "then leads elsewhere",
		Form: gt.Values{"then": "https://other.example/"},
		Want: errorPage(http.StatusBadRequest, "bad_request"),
	}, {
		Name:  "no session",
		Setup: gt.LoggedOut,
		Want:  gt.Want{Status: http.StatusFound, Location: backToAuthorize(nil)},
	}, {
		Name:    "a refused request is left to the authorization endpoint",
		Replies: gt.Replies{"GetConsent": gt.Fail(fault.ScopeInvalid)},
		Want:    gt.Want{Status: http.StatusFound, Location: backToAuthorize(nil), Calls: getOnly},
	}, {
		Name:    "an outage",
		Replies: gt.Replies{"GetConsent": gt.Fail(fault.Unavailable)},
		Want:    errorPage(http.StatusServiceUnavailable, "unavailable", "GetConsent"),
	}})
}
