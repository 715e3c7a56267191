package oauthtest

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"golang.org/x/oauth2"
)

// authorize is the authorization endpoint. It approves every well-formed request at once.
func (s *Server) authorize(w http.ResponseWriter, r *http.Request) {
	wellFormed := r.Form.Get("client_id") == ClientID &&
		r.Form.Get("response_type") == "code" &&
		r.Form.Get("code_challenge_method") == "S256"
	if !wellFormed {
		http.Error(w, "bad authorization request", http.StatusBadRequest)
		return
	}
	code := rand.Text()
	s.mu.Lock()
	s.codes[code] = r.Form
	s.mu.Unlock()

	response := url.Values{"code": {code}, "state": {r.Form.Get("state")}}
	w.Header().Set("Location", r.Form.Get("redirect_uri")+"?"+response.Encode())
	w.WriteHeader(http.StatusFound)
}

// checkTokenRequest returns the parameters of the request that began the login, or else an error code of RFC 6749.
// For the password grant, that request is the token request itself.
func (s *Server) checkTokenRequest(r *http.Request) (loginParams url.Values, errorCode string) {
	form := r.PostForm
	authorization := s.takeCode(form.Get("code"))
	if !hasClientCredentials(r) {
		return nil, "invalid_client"
	}
	if form.Get("grant_type") == "password" && form.Get("username") == Username && form.Get("password") == Password {
		return form, ""
	}
	codeIsValid := authorization != nil &&
		authorization.Get("redirect_uri") == form.Get("redirect_uri") &&
		authorization.Get("code_challenge") == oauth2.S256ChallengeFromVerifier(form.Get("code_verifier"))
	if !codeIsValid {
		return nil, "invalid_grant"
	}
	return authorization, ""
}

// takeCode uses up a code, and returns the parameters that it was issued for, or nil.
func (s *Server) takeCode(code string) url.Values {
	s.mu.Lock()
	defer s.mu.Unlock()
	params := s.codes[code]
	delete(s.codes, code)
	return params
}

// hasClientCredentials reports whether the right ID and secret are in the Authorization header, or else in the body.
func hasClientCredentials(r *http.Request) bool {
	id, escapedSecret, ok := r.BasicAuth()
	if !ok {
		return r.PostForm.Get("client_id") == ClientID && r.PostForm.Get("client_secret") == ClientSecret
	}
	secret, err := url.QueryUnescape(escapedSecret)
	return err == nil && id == ClientID && secret == ClientSecret
}

// errorEchoingRequest returns an error body that repeats the request, secrets included, so that a test can check
// that Sekisho does not pass it on.
func errorEchoingRequest(r *http.Request, errorCode string) string {
	return fmt.Sprintf(`{"error":%q,"error_description":%q}`, errorCode, fmt.Sprint(r.PostForm))
}

func requireAccessToken(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer "+AccessToken {
			writeJSON(w, http.StatusUnauthorized, `{"message":"Requires authentication"}`)
			return
		}
		next(w, r)
	}
}

// Pages returns a handler that serves a list of JSON items as GitHub and GitLab do, in pages with a Link header.
func Pages(items ...string) http.HandlerFunc {
	const (
		defaultPageSize = 30
		maxPageSize     = 100
	)
	return requireAccessToken(func(w http.ResponseWriter, r *http.Request) {
		pageSize := min(intParam(r, "per_page", defaultPageSize), maxPageSize)
		page := max(intParam(r, "page", 1), 1)
		from := min((page-1)*pageSize, len(items))
		to := min(page*pageSize, len(items))

		link := func(page int, rel string) string {
			return fmt.Sprintf(`<https://%s%s?per_page=%d&page=%d>; rel=%q`, r.Host, r.URL.Path, pageSize, page, rel)
		}
		links := link(1, "first")
		if to < len(items) {
			links += ", " + link(page+1, "next")
		}
		w.Header().Set("Link", links)
		writeJSON(w, http.StatusOK, "["+strings.Join(items[from:to], ",")+"]")
	})
}

func intParam(r *http.Request, name string, fallback int) int {
	value, err := strconv.Atoi(r.Form.Get(name))
	if err != nil {
		return fallback
	}
	return value
}
