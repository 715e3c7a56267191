package harness

import (
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/datadir"
	"github.com/sekisho/sekisho/internal/pki"
)

// SelfPath returns the user who owns the request's token.
const SelfPath = "/apis/user.openshift.io/v1/users/~"

// HTTP returns a client that trusts the server and follows no redirect. It presents the certificate, if given one.
func (s *Server) HTTP(tb testing.TB, certificate ...datadir.Bundle) *http.Client {
	tb.Helper()
	roots, err := pki.LoadCertificates(pki.Disk{}, s.Dir.Serving().CA)
	require.NoError(tb, err)
	settings := &tls.Config{RootCAs: pki.Pool(roots...)}
	for _, bundle := range certificate {
		pair := TLS(tb, bundle).Certificates[0]
		settings.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &pair, nil }
	}
	transport := &http.Transport{TLSClientConfig: settings, MaxIdleConnsPerHost: 64}
	tb.Cleanup(transport.CloseIdleConnections)
	return &http.Client{
		Transport:     transport,
		Timeout:       Patience,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// WithCookies is HTTP with a cookie jar.
func (s *Server) WithCookies(tb testing.TB) *http.Client {
	tb.Helper()
	client := s.HTTP(tb)
	client.Jar, _ = cookiejar.New(nil)
	return client
}

// Request is an HTTP request. Only Path is required.
type Request struct {
	// Method is GET, or POST when there is a form or a body.
	Method string
	// Path may be a whole URL.
	Path   string
	Query  url.Values
	Form   url.Values
	Body   string
	Header map[string]string
	// User and Password are for Basic authentication, and Token for Bearer.
	User, Password, Token string
	// Client sends the request. The default is a new one from Server.HTTP.
	Client *http.Client
}

// Response is an HTTP response, read whole.
type Response struct {
	Status int
	Header http.Header
	Body   string
	URL    *url.URL
}

// Do sends a request, and reads the whole response.
func (s *Server) Do(tb testing.TB, r Request) Response {
	tb.Helper()
	client := r.Client
	if client == nil {
		client = s.HTTP(tb)
		defer client.CloseIdleConnections()
	}
	resp, err := client.Do(s.newHTTPRequest(tb, r))
	require.NoError(tb, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	require.NoError(tb, err)
	return Response{Status: resp.StatusCode, Header: resp.Header, Body: string(body), URL: resp.Request.URL}
}

func (s *Server) newHTTPRequest(tb testing.TB, r Request) *http.Request {
	tb.Helper()
	target := r.Path
	if strings.HasPrefix(target, "/") {
		target = s.URL + target
	}
	if r.Query != nil {
		target += "?" + r.Query.Encode()
	}
	contentType := "application/json"
	if r.Form != nil {
		r.Body = r.Form.Encode()
		contentType = "application/x-www-form-urlencoded"
	}
	if r.Method == "" && (r.Form != nil || r.Body != "") {
		r.Method = http.MethodPost
	}
	req, err := http.NewRequest(r.Method, target, strings.NewReader(r.Body))
	require.NoError(tb, err)
	if r.Body != "" {
		req.Header.Set("Content-Type", contentType)
	}
	if r.User != "" {
		req.SetBasicAuth(r.User, r.Password)
	} else if r.Token != "" {
		req.Header.Set("Authorization", "Bearer "+r.Token)
	}
	for name, value := range r.Header {
		req.Header.Set(name, value)
	}
	return req
}

// Responds reports whether a GET of the URL gets this status. A server that cannot be reached does not.
func Responds(client *http.Client, target string, status int) bool {
	resp, err := client.Get(target)
	if err != nil {
		return false
	}
	defer resp.Body.Close()
	return resp.StatusCode == status
}

// RequestID returns the ID that the gateway gave the request. There must be one.
func (r Response) RequestID(tb testing.TB) string {
	tb.Helper()
	id := r.Header.Get("X-Request-Id")
	require.NotEmpty(tb, id, "the response has no request ID")
	return id
}

// Location returns where a 302 leads, as a browser would resolve it.
func (r Response) Location(tb testing.TB) *url.URL {
	tb.Helper()
	require.Equal(tb, http.StatusFound, r.Status, r.Body)
	location, err := r.URL.Parse(r.Header.Get("Location"))
	require.NoError(tb, err)
	return location
}

// Fragment returns the parameters after the "#" of a redirect.
func (r Response) Fragment(tb testing.TB) url.Values {
	tb.Helper()
	params, err := url.ParseQuery(r.Location(tb).EscapedFragment())
	require.NoError(tb, err)
	return params
}

// Decode reads a JSON response that must have this status.
func Decode[T any](tb testing.TB, r Response, status int) T {
	tb.Helper()
	require.Equal(tb, status, r.Status, r.Body)
	var body T
	require.NoError(tb, json.Unmarshal([]byte(r.Body), &body), r.Body)
	return body
}

// OAuthError returns the "error" of a response that must have this status.
func (r Response) OAuthError(tb testing.TB, status int) string {
	tb.Helper()
	return Decode[struct{ Error string }](tb, r, status).Error
}

// Values makes parameters from pairs.
func Values(pairs ...string) url.Values {
	values := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		values.Add(pairs[i], pairs[i+1])
	}
	return values
}

// Challenge returns the request for a token that "oc login" sends. The pairs replace or add parameters.
func Challenge(user, password string, pairs ...string) Request {
	query := Values("client_id", "openshift-challenging-client", "response_type", "token")
	maps.Copy(query, Values(pairs...))
	return Request{
		Path:     "/oauth/authorize",
		Query:    query,
		User:     user,
		Password: password,
		Header:   map[string]string{"X-CSRF-Token": "1"},
	}
}

// Token logs in a user that AddUser made.
func (s *Server) Token(tb testing.TB, user string, pairs ...string) string {
	tb.Helper()
	return s.TokenFor(tb, Challenge(user, Password(user), pairs...))
}

// TokenFor sends an authorization request that must give a token.
func (s *Server) TokenFor(tb testing.TB, r Request) string {
	tb.Helper()
	resp := s.Do(tb, r)
	token := resp.Fragment(tb).Get("access_token")
	require.NotEmpty(tb, token, resp.Header.Get("Location"))
	return token
}

// User is the answer to users/~.
type User struct {
	Kind, APIVersion, FullName string
	Metadata                   struct{ Name, UID string }
	Identities, Groups         []string
}

// Self returns the owner of a token that must be good.
func (s *Server) Self(tb testing.TB, token string) User {
	tb.Helper()
	return Decode[User](tb, s.Do(tb, Request{Path: SelfPath, Token: token}), http.StatusOK)
}

// AcceptsSecret reports whether a client can authenticate with this secret. Any other error fails the test.
func (s *Server) AcceptsSecret(tb testing.TB, client, secret string) bool {
	tb.Helper()
	resp := s.Do(tb, Request{Path: "/oauth/introspect", Form: Values("token", "none"), User: client, Password: secret})
	if resp.Status == http.StatusOK {
		return true
	}
	require.Equal(tb, "invalid_client", resp.OAuthError(tb, http.StatusUnauthorized))
	return false
}

// Accepts reports whether the token is valid. Any answer but "valid" or "invalid" fails the test.
func (s *Server) Accepts(tb testing.TB, token string) bool {
	tb.Helper()
	// An empty token would be refused too, and so hide a test's mistake.
	require.NotEmpty(tb, token)
	resp := s.Do(tb, Request{Path: "/oauth/info", Token: token})
	require.Contains(tb, []int{http.StatusOK, http.StatusBadRequest}, resp.Status, resp.Body)
	return resp.Status == http.StatusOK
}

// TokenReviewPath is where a service or an administrator has a token reviewed.
const TokenReviewPath = "/apis/oauth.openshift.io/v1/tokenreviews"

// TokenReviewBody returns the smallest TokenReview of a token.
func TokenReviewBody(token string) string { return fmt.Sprintf(`{"spec": {"token": %q}}`, token) }

// WithHeader returns the request with more headers, given as pairs of name and value.
func (r Request) WithHeader(pairs ...string) Request {
	header := map[string]string{}
	maps.Copy(header, r.Header)
	for i := 0; i < len(pairs); i += 2 {
		header[pairs[i]] = pairs[i+1]
	}
	r.Header = header
	return r
}

// ForwardedFor returns the request as a proxy would pass it on from this address.
func ForwardedFor(source string, r Request) Request { return r.WithHeader("X-Forwarded-For", source) }
