package oauthtest

import (
	"crypto/rand"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// RefreshTokenPrefix starts every refresh token, so that a test can look for one in a log.
const RefreshTokenPrefix = "upstream-refresh-token-"

// refreshState is how an OpenID server treats refresh tokens. Each of them works once.
type refreshState struct {
	// isAskedFor reports whether a login with these parameters gets one.
	isAskedFor func(loginParams url.Values) bool
	unspent    []string
	// idToken replaces the claims that Say set, unless it is nil.
	idToken *string
}

func hasOfflineScope(params url.Values) bool {
	return slices.Contains(strings.Fields(params.Get("scope")), "offline_access")
}

// hasOfflineAccessType is Google's rule for someone who has logged in before.
func hasOfflineAccessType(params url.Values) bool {
	return params.Get("access_type") == "offline" && slices.Contains(strings.Fields(params.Get("prompt")), "consent")
}

// SayOnRefresh sets the claims of refreshed ID tokens, which otherwise are a login's. With "", there is no ID token.
func (s *Server) SayOnRefresh(idToken string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.refresh.idToken = &idToken
}

// RevokeRefreshTokens ends every refresh token that has been issued.
func (s *Server) RevokeRefreshTokens() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.refresh.unspent = nil
}

func (s *Server) newRefreshToken() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	token := RefreshTokenPrefix + rand.Text()
	s.refresh.unspent = append(s.refresh.unspent, token)
	return token
}

// spendRefreshToken uses up a token, and returns the claims for the ID token that answers it.
func (s *Server) spendRefreshToken(token string) (claims string, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := slices.Index(s.refresh.unspent, token)
	if i < 0 {
		return "", false
	}
	s.refresh.unspent = slices.Delete(s.refresh.unspent, i, i+1)
	if s.refresh.idToken != nil {
		return *s.refresh.idToken, true
	}
	return s.claims.idToken, true
}

func (s *Server) openIDRefresh(w http.ResponseWriter, r *http.Request, issuer string) {
	if !hasClientCredentials(r) {
		writeJSON(w, http.StatusUnauthorized, errorEchoingRequest(r, "invalid_client"))
		return
	}
	claims, ok := s.spendRefreshToken(r.PostForm.Get("refresh_token"))
	if !ok {
		writeJSON(w, http.StatusBadRequest, errorEchoingRequest(r, "invalid_grant"))
		return
	}
	var idToken string
	if claims != "" {
		idToken = s.idToken(issuer, "", claims)
	}
	writeTokens(w, idToken, s.newRefreshToken())
}

// writeTokens leaves out a token that is empty.
func writeTokens(w http.ResponseWriter, idToken, refreshToken string) {
	body := map[string]string{"access_token": AccessToken, "token_type": "Bearer"}
	if idToken != "" {
		body["id_token"] = idToken
	}
	if refreshToken != "" {
		body["refresh_token"] = refreshToken
	}
	writeJSON(w, http.StatusOK, string(must(json.Marshal(body))))
}
