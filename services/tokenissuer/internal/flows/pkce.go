package flows

import (
	"crypto/subtle"
	"regexp"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/opaque"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// pkceSyntax is the form of a code verifier, and of a code challenge (RFC 7636, 4.1).
var pkceSyntax = regexp.MustCompile(`^[A-Za-z0-9._~-]{43,128}$`)

const pkceSyntaxError = "must be 43 to 128 letters, digits or any of . _ ~ -"

// parseCodeChallenge returns the request's challenge in S256 form, or "" when it has none.
func parseCodeChallenge(req *issuerv1.AuthorizationRequest, required bool) (string, error) {
	challenge := req.GetCodeChallenge()
	method := req.GetCodeChallengeMethod()
	if required && (challenge == "" || method != "S256") {
		return "", fault.Invalid("code_challenge", "is required of this client, with the method S256")
	}
	if challenge == "" {
		// The method is ignored, since Ansible's login module sends one with no challenge.
		return "", nil
	}
	if !pkceSyntax.MatchString(challenge) {
		return "", fault.Invalid("code_challenge", pkceSyntaxError)
	}
	switch method {
	case "S256":
		return challenge, nil
	case "plain", "":
		// A plain challenge is the verifier itself, which must not be stored.
		return opaque.Hash(challenge), nil
	}
	return "", fault.Invalid("code_challenge_method", "must be S256 or plain")
}

// checkCodeVerifier checks a verifier against a challenge in S256 form (RFC 7636, 4.6). Both may be empty.
//
//sekisho:constanttime
func checkCodeVerifier(challenge, verifier string) error {
	switch {
	case challenge == "" && verifier == "":
		return nil
	case challenge == "":
		// The client used PKCE, so someone removed its challenge or swapped the code (RFC 9700, 4.8).
		return fault.New(fault.GrantInvalid, "there is a code_verifier, but the code was issued without a challenge")
	case !pkceSyntax.MatchString(verifier):
		return fault.Invalid("code_verifier", pkceSyntaxError)
	case subtle.ConstantTimeCompare([]byte(opaque.Hash(verifier)), []byte(challenge)) != 1:
		return fault.New(fault.GrantInvalid, "the code_verifier does not match the challenge")
	}
	return nil
}
