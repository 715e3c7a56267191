package web

import (
	"net/http"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/opaque"
	policyv1 "github.com/sekisho/sekisho/proto/sekisho/useragentpolicy/v1"
)

// outsidePolicy reports whether the request has a certificate that names a role, or is a token revoking itself.
// The user-agent policy is for people's programs, and must not stop a logout.
func (s *Site) outsidePolicy(r *http.Request, tokenName string) bool {
	presented := Presented(r)
	digest, isToken := opaque.Digest(presented.Token)
	return isToken && r.Method == http.MethodDelete && tokenName == opaque.Prefix+digest || s.Identity.ExternalRole(presented.Certificates) != ""
}

// AgentRefusal returns nil when the policy lets the request's User-Agent use this method.
func (s *Site) AgentRefusal(r *http.Request, verb string) error {
	verdict, err := s.Policy.CheckUserAgent(r.Context(), &policyv1.CheckUserAgentRequest{UserAgent: Text(r.UserAgent()), Verb: Text(verb)})
	if err == nil && !verdict.GetAllowed() {
		return fault.New(fault.CallerNotAllowed, "%s", verdict.GetMessage())
	}
	return err
}
