package oauth_test

import (
	"net/http"
	"testing"

	"google.golang.org/protobuf/proto"

	gt "github.com/sekisho/sekisho/gateway/internal/gatewaytest"
	"github.com/sekisho/sekisho/internal/builtin"
	"github.com/sekisho/sekisho/internal/fault"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

func TestTokenPage(t *testing.T) {
	submit := gt.Request{
		Method: http.MethodPost,
		Path:   builtin.DisplayPath,
		Form:   gt.Values{"code": "the-code", "csrf": gt.CSRF},
	}
	shown := gt.Want{Status: http.StatusOK, Body: "--token=the-token", Calls: []string{"Exchange", "ReviewToken"}}
	refuseVerifier := func(request proto.Message) (proto.Message, error) {
		if request.(*issuerv1.ExchangeRequest).GetAuthorizationCode().GetCodeVerifier() != "" {
			return gt.Fail(fault.GrantInvalid)(request)
		}
		return issuedToken(), nil
	}

	gt.Run(t, gt.Case{
		Name:    "the button shows the token",
		Method:  submit.Method,
		Path:    submit.Path,
		Header:  browser,
		Form:    submit.Form,
		Replies: gt.Replies{"Exchange": gt.Return(issuedToken())},
		Want:    shown,
	}, []gt.Case{{
		Name:   "a browser gets the button first",
		Method: http.MethodGet,
		Query:  gt.Values{"code": "the-code"},
		Want:   gt.Want{Status: http.StatusOK, Body: `name="code" value="the-code"`},
	}, {
		Name:   "a program gets the token at once",
		Method: http.MethodGet,
		Header: gt.Values{"Accept": ""},
		Query:  gt.Values{"code": "the-code"},
		Want:   shown,
	}, {
		Name:  "a reload does not redeem the code again",
		Setup: func(f *gt.Fixture) { f.Do(submit) },
		Want:  gt.Want{Status: http.StatusOK, Body: `href="/oauth/token/request"`},
	}, {
		Name:    "a code that was issued without PKCE",
		Replies: gt.Replies{"Exchange": refuseVerifier},
		Want:    gt.Want{Status: http.StatusOK, Body: shown.Body, Calls: []string{"Exchange", "Exchange", "ReviewToken"}},
	}, {
		Name: "a wrong CSRF value",
		Form: gt.Values{"csrf": "wrong"},
		Want: errorPage(http.StatusBadRequest, "stale"),
	}, {
		Name: "a refused authorization",
		Form: gt.Values{"error": "access_denied"},
		Want: errorPage(http.StatusForbidden, "grant_error"),
	}})
}
