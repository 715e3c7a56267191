package harness

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

const appRedirectURI = "https://app.example/callback"

// App is a confidential OAuth client that may use every grant type.
type App struct {
	Server *Server
	Name   string
	Secret string
}

// NewApp registers a client under a unique name. If edit is not nil, it may change the client first.
func NewApp(tb testing.TB, s *Server, edit func(*issuerv1.Client)) *App {
	tb.Helper()
	app := &App{Server: s, Name: Unique("app"), Secret: Unique("secret")}
	client := &issuerv1.Client{
		Metadata:     &commonv1.ObjectMeta{Name: app.Name},
		Secrets:      [][]byte{[]byte(app.Secret)},
		RedirectUris: []string{appRedirectURI},
		GrantTypes:   []string{"authorization_code", "implicit", "refresh_token", "client_credentials", "device_code"},
	}
	if edit != nil {
		edit(client)
	}
	_, err := s.Issuer(tb, pki.Admin).CreateClient(tb.Context(), &issuerv1.CreateClientRequest{Client: client})
	require.NoError(tb, err)
	return app
}

// Request returns a POST of the pairs, with the client's credentials.
func (a *App) Request(path string, pairs ...string) Request {
	return Request{Path: path, User: a.Name, Password: a.Secret, Form: Values(pairs...)}
}

// Authorize sends an authorization request with the user's password. It asks for the implicit grant, unless the
// pairs say otherwise.
func (a *App) Authorize(tb testing.TB, user string, pairs ...string) Response {
	tb.Helper()
	pairs = append(pairs, "client_id", a.Name, "redirect_uri", appRedirectURI)
	return a.Server.Do(tb, Challenge(user, Password(user), pairs...))
}

// AuthorizeCode asks for a code that is good for an ID token and a refresh token too.
func (a *App) AuthorizeCode(tb testing.TB, user string) Response {
	tb.Helper()
	return a.Authorize(tb, user, "response_type", "code", "scope", "openid offline_access")
}

// Redeem sends the code in a response from AuthorizeCode to the token endpoint.
func (a *App) Redeem(tb testing.TB, authorization Response) Response {
	tb.Helper()
	code := authorization.Location(tb).Query().Get("code")
	return a.requestToken(tb, "authorization_code", "code", code, "redirect_uri", appRedirectURI)
}

// Refresh sends a refresh token to the token endpoint.
func (a *App) Refresh(tb testing.TB, token string) Response {
	tb.Helper()
	return a.requestToken(tb, "refresh_token", "refresh_token", token)
}

// DeviceCodes is a device authorization response (RFC 8628, section 3.2).
type DeviceCodes struct {
	DeviceCode string `json:"device_code"`
	UserCode   string `json:"user_code"`
}

// AuthorizeDevice begins the device flow.
func (a *App) AuthorizeDevice(tb testing.TB) DeviceCodes {
	tb.Helper()
	return Decode[DeviceCodes](tb, a.Server.Do(tb, a.Request("/oauth/device")), http.StatusOK)
}

// AnswerDevice logs the user in to the device page, types the code, and presses "approve" or "deny".
func (a *App) AnswerDevice(tb testing.TB, user, userCode, button string) Response {
	tb.Helper()
	v := a.Server.NewVisitor(tb)
	page := v.Follow(tb, v.LogIn(tb, "/device", user))
	return v.Submit(tb, page, "user_code", userCode, button, "true")
}

// Poll asks the token endpoint, once, for the device's token.
func (a *App) Poll(tb testing.TB, device DeviceCodes) Response {
	tb.Helper()
	return a.requestToken(tb, "urn:ietf:params:oauth:grant-type:device_code", "device_code", device.DeviceCode)
}

func (a *App) requestToken(tb testing.TB, grantType string, pairs ...string) Response {
	tb.Helper()
	return a.Server.Do(tb, a.Request("/oauth/token", append(pairs, "grant_type", grantType)...))
}

// Tokens is a successful response of the token endpoint.
type Tokens struct {
	Access  string `json:"access_token"`
	Refresh string `json:"refresh_token"`
	ID      string `json:"id_token"`
}

// IssuedTokens reads a response of the token endpoint, which must be a success.
func IssuedTokens(tb testing.TB, resp Response) Tokens {
	tb.Helper()
	return Decode[Tokens](tb, resp, http.StatusOK)
}
