//go:build peers

package browser

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/test/internal/chromium"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

const (
	deviceGrant   = "urn:ietf:params:oauth:grant-type:device_code"
	deviceClients = `sekisho:
  clients:
  - {name: tv, displayName: Meeting room display, grantTypes: [device_code]}
  - {name: wiki, redirectURIs: [%[1]q], postLogoutRedirectURIs: [%[1]q]}
`
)

// deviceCodes is what a device is given to start with.
type deviceCodes struct {
	DeviceCode string `json:"device_code"`
	UserCode   string `json:"user_code"`
	Page       string `json:"verification_uri"`
	Link       string `json:"verification_uri_complete"`
}

func startDeviceFlow(t *testing.T, s *h.Server) deviceCodes {
	t.Helper()
	form := h.Values("client_id", "tv", "scope", "openid profile email groups user:info")
	return h.Decode[deviceCodes](t, s.Do(t, h.Request{Path: "/oauth/device", Form: form}), http.StatusOK)
}

func (d deviceCodes) poll(t *testing.T, s *h.Server) h.Response {
	t.Helper()
	form := h.Values("client_id", "tv", "grant_type", deviceGrant, "device_code", d.DeviceCode)
	return s.Do(t, h.Request{Path: "/oauth/token", Form: form})
}

// TestDeviceAndClientLogoutPages shares a browser between the two, since starting one is most of the cost.
func TestDeviceAndClientLogoutPages(t *testing.T) {
	callback := startApplication(t)
	s := h.Start(t, h.Setup{Config: fmt.Sprintf(deviceClients, callback)})
	type texts struct{ device, unknown, logout string }
	english := texts{device: "Connect a device", unknown: "No device is waiting", logout: "Log out?"}
	japanese := texts{device: "デバイスの接続", unknown: "このコードで待機しているデバイスはありません。", logout: "ログアウトしますか"}
	for variant, c := range map[string]struct {
		options chromium.Options
		user    string
		texts
	}{
		"en-desktop": {options: chromium.Options{Language: "en"}, user: "alice", texts: english},
		"ja-desktop": {options: chromium.Options{Language: "ja", Dark: true}, user: "山田太郎", texts: japanese},
		"en-phone": {
			options: chromium.Options{Language: "en", Phone: true, Dark: true},
			user:    "a.very.long.name.indeed@subsidiary.example.com",
			texts:   english,
		},
		"ja-phone": {options: chromium.Options{Language: "ja", Phone: true}, user: "hanako", texts: japanese},
	} {
		t.Run(variant, func(t *testing.T) {
			user := s.AddUser(t, c.user)
			tab := chromium.Open(t, c.options)
			inspect := func(page string) *chromium.Tab {
				t.Helper()
				return tab.Inspect(variant + "-" + page)
			}

			// A link's code outlasts the login, and only fills the field in.
			linked := startDeviceFlow(t, s)
			tab.Visit(linked.Link).LogIn(user, h.Password(user))
			assert.Equal(t, c.device, inspect("device").Text("h1"))
			assert.Equal(t, linked.UserCode, chromium.Eval[string](tab, "user_code.value"))
			tab.Submit("").Follow("[name=deny]")
			inspect("device-denied")
			assert.Equal(t, "access_denied", linked.poll(t, s).OAuthError(t, http.StatusBadRequest))

			typed := startDeviceFlow(t, s)
			tab.Visit(typed.Page).Submit(linked.UserCode)
			assert.Contains(t, inspect("device-unknown").Text("[role=alert]"), c.unknown, "a code is answered once")
			tab.Fill("#user_code", strings.ToLower(strings.ReplaceAll(typed.UserCode, "-", ""))).Follow("button")
			assert.Contains(t, inspect("device-consent").Text("h1"), "Meeting room display")
			assert.Contains(t, tab.Text(".alert"), typed.UserCode)
			tab.Follow("[name=approve]")
			inspect("device-approved")
			token := h.IssuedTokens(t, typed.poll(t, s)).Access
			assert.Equal(t, user, s.Self(t, token).Metadata.Name)

			logout := func(target string) *chromium.Tab {
				query := h.Values("client_id", "wiki", "post_logout_redirect_uri", target, "state", "a b&c")
				return tab.Visit(s.URL + "/oauth/logout?" + query.Encode())
			}
			assert.Equal(t, http.StatusBadRequest, logout(callback+"/unregistered").Status)
			inspect("client-logout-refused")
			// With no ID token the person is asked, and stays logged in until they agree.
			assert.Contains(t, logout(callback).Text("h1"), c.logout)
			inspect("client-logout")
			assert.Equal(t, c.device, tab.Visit(typed.Page).Text("h1"))
			back := logout(callback).Follow("button").URL()
			require.Equal(t, callback+"?state=a+b%26c", back.String(), tab.Text("body"))
			assert.Equal(t, "/login", tab.Visit(typed.Page).URL().Path)
			assert.True(t, s.Accepts(t, token), "the device keeps its token")
		})
	}
}
