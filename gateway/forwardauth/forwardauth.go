// Package forwardauth tells a reverse proxy whether to pass a request on, and whose it is.
package forwardauth

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
	"google.golang.org/grpc"

	"github.com/sekisho/sekisho/gateway/internal/credentials"
	"github.com/sekisho/sekisho/gateway/internal/httpreq"
	"github.com/sekisho/sekisho/gateway/internal/respond"
	"github.com/sekisho/sekisho/gateway/internal/useragent"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/scope"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

const maxMethodBytes = 64

// tokenIssuer is the part of that service that this package calls.
type tokenIssuer interface {
	ReviewToken(context.Context, *issuerv1.ReviewTokenRequest, ...grpc.CallOption) (*issuerv1.ReviewTokenResponse, error)
}

// Checker serves /forward-auth.
type Checker struct {
	issuer tokenIssuer
	policy useragent.Policy
	errors respond.Errors
}

// New returns a checker.
func New(issuer tokenIssuer, policy useragent.Policy, errs respond.Errors) *Checker {
	return &Checker{issuer: issuer, policy: policy, errors: errs}
}

// Mount adds the route.
func (c *Checker) Mount(mux *http.ServeMux) {
	mux.HandleFunc("/forward-auth", c.serve)
}

func (c *Checker) serve(w http.ResponseWriter, r *http.Request) {
	review, err := c.check(r)
	if err != nil {
		writeDenied(w, c.errors.Prepare(w, r, err))
		return
	}
	writeAllowed(w, review)
}

// check ignores certificates: one on this connection is the proxy's, and says nothing about the proxy's client.
func (c *Checker) check(r *http.Request) (*issuerv1.ReviewTokenResponse, error) {
	required, err := parseRequirements(r.URL.RawQuery)
	if err != nil {
		return nil, err
	}
	method, err := originalMethod(r)
	if err != nil {
		return nil, err
	}
	token := credentials.BearerToken(r)
	// With two headers, the API behind the proxy might act on the one that was not checked.
	if token == "" || len(r.Header.Values("Authorization")) > 1 {
		return nil, fault.New(fault.CallerUnknown, "this needs one Authorization header, with a bearer token")
	}
	review, err := c.issuer.ReviewToken(r.Context(), &issuerv1.ReviewTokenRequest{
		Token:     token,
		Scopes:    required.scopes,
		Audiences: required.audiences,
	})
	if err != nil {
		return nil, err
	}
	if err := useragent.Check(c.policy, r, method); err != nil {
		return nil, err
	}
	return review, nil
}

// requirements are what the proxy wants of a token.
type requirements struct {
	scopes    []string
	audiences []string
}

// parseRequirements refuses unknown parameters. That shows up a typing mistake, and also a proxy that passes on its
// client's query and so would let the client choose the scope.
func parseRequirements(query string) (requirements, error) {
	params, err := httpreq.ParseQuery(query, "scope", "audience")
	if err != nil {
		return requirements{}, err
	}
	var violations fault.Violations
	for name := range params {
		if name != "scope" && name != "audience" {
			violations.Addf("query", `%q is not a parameter; there are "scope" and "audience"`, fault.Shorten(name, 50))
		}
	}
	scopes, err := scope.ParseRequired(params["scope"]...)
	violations.Check("scope", err)
	if slices.Contains(params["audience"], "") {
		violations.Addf("audience", "may not be empty")
	}
	if err := violations.Err(); err != nil {
		return requirements{}, err
	}
	return requirements{scopes: scopes, audiences: params["audience"]}, nil
}

// originalMethod returns the method of the request that the proxy asks about. All the headers must agree, since a
// proxy sets one of the two and passes on the other from its client.
func originalMethod(r *http.Request) (string, error) {
	methods := slices.Concat(r.Header.Values("X-Original-Method"), r.Header.Values("X-Forwarded-Method"))
	methods = slices.Compact(methods)
	if len(methods) == 0 {
		return "", fault.New(fault.InvalidArgument,
			"the proxy must send the request's method in X-Original-Method or X-Forwarded-Method")
	}
	if len(methods) > 1 {
		return "", fault.New(fault.InvalidArgument, "the X-Original-Method and X-Forwarded-Method headers disagree")
	}
	method := methods[0]
	isInvalid := func(r rune) bool { return !httpguts.IsTokenRune(r) }
	if method == "" || len(method) > maxMethodBytes || strings.ContainsFunc(method, isInvalid) {
		return "", fault.New(fault.InvalidArgument,
			"the original method %q is not an HTTP method", fault.Shorten(method, maxMethodBytes))
	}
	// No rule for DELETE covers "delete", which some frameworks serve all the same.
	if method != strings.ToUpper(method) {
		return "", fault.New(fault.InvalidArgument, "the original method %q is not in upper case", method)
	}
	return method, nil
}
