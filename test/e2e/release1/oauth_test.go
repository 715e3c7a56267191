//go:build peers

package release1

import (
	"fmt"
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/datadir"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// The client "wiki" is made through the API. The clients "tv" and "nightly" are in the config.
const (
	wikiSecret      = "wiki-secret"
	wikiRedirectURI = "https://wiki.example/callback"
	wikiAuthorize   = "/oauth/authorize?client_id=wiki&response_type=code&scope=openid+offline_access&redirect_uri=" +
		wikiRedirectURI
)

// tokenResponse is the token endpoint's answer (RFC 6749, section 5.1).
type tokenResponse struct {
	AccessToken  string `json:"access_token"`
	RefreshToken string `json:"refresh_token"`
	IDToken      string `json:"id_token"`
	ExpiresIn    int    `json:"expires_in"`
}

// deviceAuthorization is the answer to a device's first request (RFC 8628, section 3.2).
type deviceAuthorization struct {
	DeviceCode string `json:"device_code"`
	UserCode   string `json:"user_code"`
}

// granted decodes a response from the token endpoint that must be a success.
func granted(t *testing.T, resp h.Response) tokenResponse {
	t.Helper()
	return h.Decode[tokenResponse](t, resp, http.StatusOK)
}

func (s *server) redeemCode(t *testing.T, code string) h.Response {
	t.Helper()
	form := h.Values("grant_type", "authorization_code", "code", code, "redirect_uri", wikiRedirectURI)
	return s.Do(t, h.Request{Path: "/oauth/token", User: "wiki", Password: wikiSecret, Form: form})
}

func (s *server) refresh(t *testing.T, refreshToken string) h.Response {
	t.Helper()
	form := h.Values("grant_type", "refresh_token", "refresh_token", refreshToken)
	return s.Do(t, h.Request{Path: "/oauth/token", User: "wiki", Password: wikiSecret, Form: form})
}

func (s *server) clientCredentials(t *testing.T, client, secret string) h.Response {
	t.Helper()
	form := h.Values("grant_type", "client_credentials")
	return s.Do(t, h.Request{Path: "/oauth/token", User: client, Password: secret, Form: form})
}

func (s *server) pollDevice(t *testing.T, deviceCode string) h.Response {
	t.Helper()
	const grantType = "urn:ietf:params:oauth:grant-type:device_code"
	form := h.Values("grant_type", grantType, "client_id", "tv", "device_code", deviceCode)
	return s.Do(t, h.Request{Path: "/oauth/token", Form: form})
}

// approveWiki logs a user in to the wiki through the login and consent pages, and returns the authorization code.
func approveWiki(t *testing.T, browser h.Visitor, user string) string {
	t.Helper()
	consent := browser.Follow(t, browser.LogIn(t, wikiAuthorize, user))
	code := browser.Follow(t, browser.Submit(t, consent, "approve", "true")).Location(t).Query().Get("code")
	require.NotEmpty(t, code)
	return code
}

// authorizeSilently asks for a code for the wiki with prompt=none, which only a session can satisfy. It returns the
// parameters of the redirect.
func authorizeSilently(t *testing.T, browser h.Visitor) url.Values {
	t.Helper()
	return browser.Get(t, wikiAuthorize+"&prompt=none").Location(t).Query()
}

// logInByProxy gets a token as an authenticating proxy would, for the user "erin" in the group "staff".
func (s *server) logInByProxy(t *testing.T, certificate datadir.Bundle) string {
	t.Helper()
	request := h.Challenge("", "")
	request.Client = s.HTTP(t, certificate)
	request.Header = map[string]string{"X-Remote-User": "erin", "X-Remote-Groups": "staff"}
	defer request.Client.CloseIdleConnections()
	return s.TokenFor(t, request)
}

// tokenReviewStatus is the status of a Kubernetes TokenReview.
type tokenReviewStatus struct {
	Authenticated bool
	User          struct {
		Username string
		UID      string
		Groups   []string
	}
}

// reviewToken sends a TokenReview as kube-apiserver would.
func (s *server) reviewToken(t *testing.T, certificate datadir.Bundle, token string) tokenReviewStatus {
	t.Helper()
	client := s.HTTP(t, certificate)
	defer client.CloseIdleConnections()
	resp := s.Do(t, h.Request{
		Path:   "/apis/authentication.k8s.io/v1/tokenreviews",
		Body:   fmt.Sprintf(`{"spec": {"token": %q}}`, token),
		Client: client,
	})
	return h.Decode[struct{ Status tokenReviewStatus }](t, resp, http.StatusCreated).Status
}
