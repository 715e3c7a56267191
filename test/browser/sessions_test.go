//go:build peers

package browser

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/sekisho/sekisho/test/internal/chromium"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestSessionsOnTheAccountPage(t *testing.T) {
	s := h.Start(t, h.Setup{Config: "sekisho: {singleSignOnSeconds: 3600}"})
	callback := startApplication(t)
	user := s.NewUser(t)
	laptop := chromium.Open(t, chromium.Options{})
	phone := chromium.Open(t, chromium.Options{Language: "ja", Phone: true})
	laptop.Visit(s.URL).LogIn(user, h.Password(user))
	token := callbackParams(t, phone.Visit(authorizeURL(s.URL, "app", callback)).LogIn(user, h.Password(user))).Get("access_token")

	assert.Contains(t, phone.Visit(s.URL).Inspect("ja-phone-sessions").Text("#sessions tbody tr"), "このブラウザー")
	assert.Regexp(t, "(?s)Chrome, .*This browser", laptop.Reload().Inspect("en-desktop-sessions").Text("#sessions tbody tr"))
	assert.True(t, s.Accepts(t, token))

	assert.Equal(t, 1, laptop.Follow("[name=end_session]").Count("#sessions tbody tr"))
	assert.False(t, s.Accepts(t, token))
	assert.Equal(t, "/login", phone.Reload().URL().Path)
}
