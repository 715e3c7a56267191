package session

import (
	"crypto/subtle"
	"net/http"
	"regexp"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/opaque"
)

// csrfPattern matches what opaque.Random returns.
var csrfPattern = regexp.MustCompile(`^[\w-]{43}$`)

// csrfCookie returns the browser's CSRF token, or "".
func csrfCookie(r *http.Request) string {
	for _, cookie := range r.CookiesNamed(config.CSRFCookie) {
		if csrfPattern.MatchString(cookie.Value) {
			return cookie.Value
		}
	}
	return ""
}

// CSRFToken returns the token that this browser's forms must carry, and sets the cookie if the browser has none.
// Call it only once for a response, since a second call would give a new browser a second token.
func (j *Jar) CSRFToken(w http.ResponseWriter, r *http.Request) string {
	if token := csrfCookie(r); token != "" {
		return token
	}
	token := opaque.Random()
	http.SetCookie(w, j.newCookie(config.CSRFCookie, token))
	return token
}

// IsOwnForm reports whether a POST with this CSRF token came from a page that this site gave this browser.
//
//sekisho:constanttime
func IsOwnForm(r *http.Request, token string) bool {
	// A sibling host, or another port, can plant a cookie. It cannot forge this header.
	if from := r.Header.Get("Sec-Fetch-Site"); from == "cross-site" || from == "same-site" {
		return false
	}
	expected := csrfCookie(r)
	return expected != "" && subtle.ConstantTimeCompare([]byte(expected), []byte(token)) == 1
}

// CodeVerifier returns a PKCE verifier that only this browser can produce, or "" when it has no CSRF cookie. It ties
// a login to the browser that began it.
func CodeVerifier(r *http.Request) string {
	token := csrfCookie(r)
	if token == "" {
		return ""
	}
	return deriveVerifier(token)
}

// CodeChallenge returns the S256 challenge for this browser's CodeVerifier. It calls CSRFToken.
func (j *Jar) CodeChallenge(w http.ResponseWriter, r *http.Request) string {
	return opaque.Hash(deriveVerifier(j.CSRFToken(w, r)))
}

func deriveVerifier(csrfToken string) string { return opaque.Hash("verifier:" + csrfToken) }
