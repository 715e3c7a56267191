// Package useragent asks user-agent-policy whether a client program may make a request.
package useragent

import (
	"net/http"

	"github.com/sekisho/sekisho/gateway/internal/httpreq"
	"github.com/sekisho/sekisho/internal/fault"
	policyv1 "github.com/sekisho/sekisho/proto/sekisho/useragentpolicy/v1"
)

// Policy is the client of user-agent-policy.
type Policy = policyv1.UserAgentPolicyServiceClient

// Check returns CALLER_NOT_ALLOWED unless the policy lets the request's User-Agent use this HTTP method.
func Check(policy Policy, r *http.Request, method string) error {
	decision, err := policy.CheckUserAgent(r.Context(), &policyv1.CheckUserAgentRequest{
		UserAgent: httpreq.ToUTF8(r.UserAgent()),
		Verb:      httpreq.ToUTF8(method),
	})
	if err != nil {
		return err
	}
	if !decision.GetAllowed() {
		return fault.New(fault.CallerNotAllowed, "%s", decision.GetMessage())
	}
	return nil
}
