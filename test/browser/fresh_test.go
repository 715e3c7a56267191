//go:build peers

package browser

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	o "github.com/sekisho/sekisho/services/authenticator/provider/oauthclient/oauthtest"
	"github.com/sekisho/sekisho/test/internal/chromium"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// The login is made old by a provider that reports an old auth_time, so that the test need not wait five minutes.
func TestTheDevicePageLeadsThroughAFreshLogin(t *testing.T) {
	idp := o.OpenID(t)
	s := h.Start(t, h.Setup{Config: fmt.Sprintf(`
oauthConfig:
  identityProviders:
  - {name: sso, login: true, provider: {kind: OpenIDIdentityProvider, %s, issuer: %q, ca: %q}}
sekisho:
  clients: [{name: tv, grantTypes: [device_code]}]`, o.Keys, idp.URL, idp.CAFile)})
	authenticatedAt := func(at time.Time) {
		idp.Say(fmt.Sprintf(`{"sub":"7","auth_time":%d}`, at.Unix()), `{"sub":"7"}`)
	}
	for variant, c := range map[string]struct {
		options chromium.Options
		alert   string
	}{
		"en-desktop": {options: chromium.Options{Language: "en"}, alert: "last five minutes"},
		"ja-phone":   {options: chromium.Options{Language: "ja", Phone: true}, alert: "5 分以内"},
	} {
		t.Run(variant, func(t *testing.T) {
			tab := chromium.Open(t, c.options)
			device := startDeviceFlow(t, s)
			authenticatedAt(time.Now().Add(-time.Hour))
			tab.Visit(device.Link).Follow("button").Follow("[name=approve]")
			assert.Contains(t, tab.Inspect(variant+"-device-login-needed").Text("[role=alert]"), c.alert)

			authenticatedAt(time.Now())
			tab.Follow("a.primary")
			assert.Equal(t, device.UserCode, chromium.Eval[string](tab, "user_code.value"))
			tab.Follow("button").Follow("[name=approve]")
			assert.True(t, s.Accepts(t, h.IssuedTokens(t, device.poll(t, s)).Access))
		})
	}
}
