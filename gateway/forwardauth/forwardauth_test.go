package forwardauth_test

import (
	"net/http"
	"testing"

	"google.golang.org/protobuf/proto"

	gt "github.com/sekisho/sekisho/gateway/internal/gatewaytest"
	"github.com/sekisho/sekisho/internal/fault"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	policyv1 "github.com/sekisho/sekisho/proto/sekisho/useragentpolicy/v1"
)

func TestForwardAuth(t *testing.T) {
	bothCalls := []string{"ReviewToken", "CheckUserAgent"}
	allowed := func(sent proto.Message) gt.Want {
		return gt.Want{
			Status: http.StatusOK,
			Header: gt.Values{"X-Remote-User": "alice", "X-Remote-Uid": "alice-uid", "X-Remote-Groups": "dev,ops"},
			Calls:  bothCalls,
			Sent:   sent,
		}
	}
	challenged := func(status int, challenge string, calls ...string) gt.Want {
		return gt.Want{Status: status, Header: gt.Values{"WWW-Authenticate": challenge, "X-Remote-User": ""}, Calls: calls}
	}
	badRequest := func(text string) gt.Want { return gt.Want{Status: http.StatusBadRequest, Body: text} }

	gt.Run(t, gt.Case{
		Name:   "valid",
		Path:   "/forward-auth",
		Header: gt.Values{"Authorization": "Bearer the-token", "X-Original-Method": "DELETE", "User-Agent": "oc/4"},
		Want:   allowed(&policyv1.CheckUserAgentRequest{UserAgent: "oc/4", Verb: "DELETE"}),
	}, []gt.Case{{
		Name:  "a scope and an audience",
		Query: gt.Values{"scope": "user:info", "audience": "wiki"},
		Want: allowed(&issuerv1.ReviewTokenRequest{
			Token:     "the-token",
			Scopes:    []string{"user:info"},
			Audiences: []string{"wiki"},
		}),
	}, {
		Name:  "an unknown parameter",
		Query: gt.Values{"scopes": "user:info"},
		Want:  badRequest(`"scopes" is not a parameter`),
	}, {
		Name: "an empty audience",
		Path: "/forward-auth?audience=",
		Want: badRequest("audience: may not be empty"),
	}, {
		Name:   "no original method",
		Header: gt.Values{"X-Original-Method": ""},
		Want:   badRequest("the proxy must send the request's method"),
	}, {
		Name:   "two original methods",
		Header: gt.Values{"X-Forwarded-Method": "GET"},
		Want:   badRequest("headers disagree"),
	}, {
		Name:   "a method in lower case",
		Header: gt.Values{"X-Original-Method": "delete"},
		Want:   badRequest("is not in upper case"),
	}, {
		Name:   "no token",
		Header: gt.Values{"Authorization": ""},
		Want:   challenged(http.StatusUnauthorized, `Bearer realm="sekisho"`),
	}, {
		Name:    "an invalid token",
		Replies: gt.Replies{"ReviewToken": gt.Fail(fault.TokenInvalid)},
		Want:    challenged(http.StatusUnauthorized, `Bearer realm="sekisho", error="invalid_token"`, "ReviewToken"),
	}, {
		Name:    "a token without the scope",
		Replies: gt.Replies{"ReviewToken": gt.Fail(fault.ScopeInsufficient)},
		Want:    challenged(http.StatusForbidden, `Bearer realm="sekisho", error="insufficient_scope"`, "ReviewToken"),
	}, {
		Name:    "an outage",
		Replies: gt.Replies{"ReviewToken": gt.Fail(fault.Unavailable)},
		Want:    challenged(http.StatusServiceUnavailable, "", "ReviewToken"),
	}, {
		Name:    "a denied user agent",
		Replies: gt.Replies{"CheckUserAgent": gt.Return(&policyv1.CheckUserAgentResponse{Message: "too\nold"})},
		Want: gt.Want{
			Status: http.StatusForbidden,
			Header: gt.Values{"X-Sekisho-Message": "too old", "X-Remote-User": ""},
			Calls:  bothCalls,
		},
	}})
}
