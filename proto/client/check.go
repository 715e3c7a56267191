package client

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"time"

	"google.golang.org/grpc/metadata"

	"github.com/sekisho/sekisho/internal/fault"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	policyv1 "github.com/sekisho/sekisho/proto/sekisho/useragentpolicy/v1"
)

const (
	// checkTimeout limits a check even if the request has a later deadline or none, as a stream may.
	checkTimeout = 10 * time.Second
	// These are the limits that ReviewTokenRequest and CheckUserAgentRequest put on their fields.
	maxHeaderBytes = 64 << 10
	maxVerbBytes   = 64
)

// incoming is the part of an HTTP request or a gRPC call that is checked.
type incoming struct {
	// authorization has one value for each Authorization header.
	authorization []string
	userAgent     string
	method        string
}

// check reviews the request's token, and then applies the user-agent policy. It returns the context for the request's
// handler, or the reason that the request is refused.
func (c *Client) check(ctx context.Context, req incoming) (context.Context, *fault.Error) {
	token, refusal := bearerToken(req.authorization)
	if refusal != nil {
		return nil, refusal
	}
	// Any outgoing metadata is meant for the service's own backends, so it is not sent to Sekisho.
	checkCtx, cancel := context.WithTimeout(metadata.NewOutgoingContext(ctx, nil), checkTimeout)
	defer cancel()

	review, err := c.issuer.ReviewToken(checkCtx, &issuerv1.ReviewTokenRequest{
		Token:     token,
		Scopes:    c.scopes,
		Audiences: c.audiences,
	})
	if fault.Is(err, fault.TokenInvalid) || fault.Is(err, fault.ScopeInsufficient) {
		return nil, fault.From(err)
	}
	if err != nil {
		return nil, unavailable(ctx, "token-issuer", err)
	}
	if refusal := c.checkUserAgent(checkCtx, req); refusal != nil {
		return nil, refusal
	}
	return ContextWithCaller(ctx, callerOf(review)), nil
}

func callerOf(review *issuerv1.ReviewTokenResponse) Caller {
	token := review.GetToken()
	return Caller{
		Name:      token.GetPrincipal().GetName(),
		UID:       token.GetPrincipal().GetUid(),
		Groups:    review.GetGroups(),
		Scopes:    token.GetScopes(),
		Audiences: token.GetAudiences(),
		ClientID:  token.GetClient().GetName(),
	}
}

// bearerToken returns the token from the request's Authorization header. It refuses a request with two such headers,
// since the handler might act on the one that was not checked.
func bearerToken(authorization []string) (string, *fault.Error) {
	if len(authorization) != 1 {
		return "", errNoBearerToken()
	}
	scheme, credentials, _ := strings.Cut(authorization[0], " ")
	token := validUTF8(strings.TrimSpace(credentials))
	if token == "" || !strings.EqualFold(scheme, "Bearer") {
		return "", errNoBearerToken()
	}
	if len(token) > maxHeaderBytes {
		return "", fault.New(fault.TokenInvalid, "the token is over the limit of 64 KiB")
	}
	return token, nil
}

func errNoBearerToken() *fault.Error {
	return fault.New(fault.CallerUnknown, "this needs one Authorization header, with a bearer token")
}

func (c *Client) checkUserAgent(ctx context.Context, req incoming) *fault.Error {
	if c.policy == nil {
		return nil
	}
	userAgent := validUTF8(req.userAgent)
	// Rules match the method by case. Some routers serve "delete" as DELETE, which must not get past a rule for DELETE.
	verb := strings.ToUpper(req.method)
	if len(userAgent) > maxHeaderBytes || len(verb) > maxVerbBytes {
		return fault.New(fault.CallerNotAllowed, "the User-Agent is over 64 KiB, or the method over 64 bytes")
	}
	decision, err := c.policy.CheckUserAgent(ctx, &policyv1.CheckUserAgentRequest{UserAgent: userAgent, Verb: verb})
	if err != nil {
		return unavailable(ctx, "user-agent-policy", err)
	}
	if !decision.GetAllowed() {
		return fault.New(fault.CallerNotAllowed, "%s", decision.GetMessage())
	}
	return nil
}

// unavailable logs a failure that is not the caller's fault, and returns the refusal for it. That includes Sekisho's
// rejection of this service's own certificate. If that were passed on as it is, callers would discard valid tokens.
func unavailable(ctx context.Context, part string, cause error) *fault.Error {
	if !errors.Is(ctx.Err(), context.Canceled) {
		slog.ErrorContext(ctx, "sekisho: could not check a request", "part", part, "error", cause)
	}
	return fault.New(fault.Unavailable, "the request could not be checked with Sekisho's %s; try again", part)
}

// validUTF8 replaces any invalid bytes in a header, since a protobuf string must be valid UTF-8.
func validUTF8(header string) string {
	return strings.ToValidUTF8(header, "\uFFFD")
}
