// Package useragentpolicy decides whether a client program may make a request, by its User-Agent header.
package useragentpolicy

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/sekisho/sekisho/internal/config"
	policyv1 "github.com/sekisho/sekisho/proto/sekisho/useragentpolicy/v1"
)

// builtInMessage is the refusal to give when the config has no message.
const builtInMessage = "the administrator has disabled this client; please use another one"

// Service implements UserAgentPolicyService. A config must be applied, with Prepare, before it serves a request.
type Service struct {
	policyv1.UnimplementedUserAgentPolicyServiceServer

	rules atomic.Pointer[config.UserAgents]
}

// Prepare returns the function that puts the config's rules in force.
func (s *Service) Prepare(cfg *config.Config) (apply func(), err error) {
	return func() { s.rules.Store(&cfg.Policy.UserAgents) }, nil
}

// CheckUserAgent applies the policy. If there are required clients, the request must match one of them. It must then
// match none of the denied clients.
func (s *Service) CheckUserAgent(
	_ context.Context, req *policyv1.CheckUserAgentRequest,
) (*policyv1.CheckUserAgentResponse, error) {
	rules := s.rules.Load()
	defaultMessage := cmp.Or(rules.DefaultRejectionMessage, builtInMessage)
	matches := func(rule config.AgentRule) bool {
		return rule.Covers(req.GetVerb()) && rule.Regex.MatchString(req.GetUserAgent())
	}

	allowedBy := ""
	if len(rules.RequiredClients) > 0 {
		i := slices.IndexFunc(rules.RequiredClients, matches)
		if i < 0 {
			return &policyv1.CheckUserAgentResponse{Allowed: false, Rule: "requiredClients", Message: defaultMessage}, nil
		}
		allowedBy = fmt.Sprintf("requiredClients[%d]", i)
	}
	for i, denied := range rules.DeniedClients {
		if matches(denied.AgentRule) {
			return &policyv1.CheckUserAgentResponse{
				Allowed: false,
				Rule:    fmt.Sprintf("deniedClients[%d]", i),
				Message: cmp.Or(denied.RejectionMessage, defaultMessage),
			}, nil
		}
	}
	return &policyv1.CheckUserAgentResponse{Allowed: true, Rule: allowedBy}, nil
}
