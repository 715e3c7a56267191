package web

import (
	"errors"
	"net/http"

	"github.com/sekisho/sekisho/internal/fault"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

var sameOrigin http.CrossOriginProtection

// Admit is what the OpenShift API, REST and TokenReview all ask of a request before a service authorizes it.
// tokenName is the token that the request is about, if any.
func (s *Site) Admit(r *http.Request, tokenName string) error {
	// A browser presents its certificate for any site that asks it to send a request.
	if Presented(r).Token == "" && sameOrigin.Check(r) != nil {
		return fault.New(fault.CallerUnknown, "a request from another site's page needs a token")
	}
	var refusal error
	if r.Header.Get("Impersonate-User") != "" || r.Header.Get("Impersonate-Group") != "" {
		// Ignoring "oc --as" would do the work with the caller's own, greater, rights.
		refusal = fault.New(fault.CallerNotAllowed, "this server does not support impersonation")
	} else if !s.outsidePolicy(r, tokenName) {
		refusal = s.AgentRefusal(r, r.Method)
	}
	if fault.Is(refusal, fault.CallerNotAllowed) {
		// A bad token is a 401, whatever else is wrong.
		if err := s.Authenticate(r); err != nil {
			return err
		}
	}
	return refusal
}

// Authenticate checks that the request has a good token or certificate. It is for an answer that no service
// is asked about; a service checks its own callers.
func (s *Site) Authenticate(r *http.Request) error {
	_, err := s.Trusts(r)
	return err
}

// Trusts is Authenticate, and reports whether the caller is an administrator or has a certificate. No one else
// has a use for a body that costs much to parse.
func (s *Site) Trusts(r *http.Request) (bool, error) {
	presented := Presented(r)
	if presented.Token != "" {
		review, err := s.Issuer.ReviewToken(r.Context(), &issuerv1.ReviewTokenRequest{Token: presented.Token, Unchecked: true})
		return review.GetAdministrator(), err
	}
	if s.Identity.ExternalRole(presented.Certificates) == "" {
		return false, fault.New(fault.CallerUnknown, "this needs a token, or a certificate that names a role")
	}
	return true, nil
}

// APIBody reads the body of an API request. Only a trusted caller's may be large, or anyone could take all the
// places for those, and the memory to parse them.
func (s *Site) APIBody(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	if !mayBeLarge(r) {
		return Body(w, r, MaxFormBytes)
	}
	trusted, err := s.Trusts(r)
	if err != nil {
		return nil, err
	}
	if trusted {
		return Body(w, r, MaxBodyBytes)
	}
	body, err := Body(w, r, MaxFormBytes)
	if errors.Is(err, errTooLarge) {
		return nil, fault.New(fault.CallerNotAllowed, "only an administrator may send a body over %d KiB", MaxFormBytes>>10)
	}
	return body, err
}
