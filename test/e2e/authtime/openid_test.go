package authtime

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	o "github.com/sekisho/sekisho/services/authenticator/provider/oauthclient/oauthtest"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestOpenID(t *testing.T) {
	t.Parallel()
	idp := o.OpenID(t)
	s := start(t, idp, upstreamEntry("OpenID", openIDKeys(idp)+", clockSkewSeconds: 300"))
	sent := func(name string) string { return idp.Last("/authorize").Form.Get(name) }

	t.Run("the provider's time lasts through single sign-on, consent and a refresh", func(t *testing.T) {
		b := newBrowser(t, s, idp)
		at := sayAuthenticated(idp, month)
		first := b.redeem(t, "rp", b.authorize(t))
		assert.Equal(t, &at, authTimeOf(t, first))
		assert.Empty(t, sent("max_age"))

		assert.Equal(t, &at, b.claimed(t, b.Get(t, authorizePath("prompt", "none", "max_age", "4000000000"))))
		consent := b.Follow(t, b.Get(t, authorizePath("client_id", "asking", "max_age", "4000000000")))
		assert.Equal(t, &at, authTimeOf(t, b.redeem(t, "asking", b.Follow(t, b.Submit(t, consent, "approve", "true")))))
		refreshed := b.requestTokens(t, "rp", "grant_type", "refresh_token", "refresh_token", first.Refresh)
		assert.Equal(t, &at, authTimeOf(t, refreshed))
		assertLoginRequired(t, b.Get(t, authorizePath("prompt", "none", "max_age", "3600")), "would have to log in")
	})
	t.Run("max_age is passed on and checked", func(t *testing.T) {
		b := newBrowser(t, s, idp)
		sayAuthenticated(idp, month)
		assertLoginRequired(t, b.authorize(t, "max_age", "60"), timeTooOld)
		assert.Equal(t, "60", sent("max_age"))
		assert.Empty(t, sent("prompt"))
		assertLoginRequired(t, b.authorize(t, "client_id", "asking", "max_age", "60"), timeTooOld)

		at := sayAuthenticated(idp, 30*time.Minute)
		assert.Equal(t, &at, b.claimed(t, b.authorize(t, "max_age", "3600")))
	})
	t.Run("prompt=login is passed on and checked", func(t *testing.T) {
		b := newBrowser(t, s, idp)
		sayAuthenticated(idp, 4*time.Minute)
		assertLoginRequired(t, b.authorize(t, "prompt", "login"), timeTooOld)
		assert.Equal(t, "login", sent("prompt"))
		assert.Equal(t, "0", sent("max_age"))

		away := b.Get(t, authorizePath("prompt", "login")).Location(t).String()
		at := sayAuthenticated(idp, 0)
		assert.Equal(t, &at, b.claimed(t, b.Follow(t, b.Get(t, idp.Approve(t, away).String()))))
	})
	t.Run("a clock that is behind is allowed for", func(t *testing.T) {
		b := newBrowser(t, s, idp)
		away := b.Get(t, authorizePath("prompt", "login")).Location(t).String()
		at := time.Now().Add(-2 * time.Minute).Unix()
		say(idp, fmt.Sprintf(`%d,"iat":%[1]d`, at))
		assert.Equal(t, &at, b.claimed(t, b.Follow(t, b.Get(t, idp.Approve(t, away).String()))))
	})
	t.Run("a clock that is ahead gives no time in the future", func(t *testing.T) {
		b := newBrowser(t, s, idp)
		sayAuthenticated(idp, -4*time.Minute)
		claimed := b.claimed(t, b.authorize(t, "prompt", "login"))
		require.NotNil(t, claimed)
		assert.LessOrEqual(t, *claimed, time.Now().Unix())
	})
	t.Run("a time that is absent or impossible is unknown", func(t *testing.T) {
		for _, value := range []string{"", "null", "0", "-5", `"yesterday"`, "1e30", fmt.Sprint(time.Now().UnixMilli()), "9999999999"} {
			b := newBrowser(t, s, idp)
			say(idp, value)
			assert.Nil(t, b.claimed(t, b.authorize(t)), value)
			assertLoginRequired(t, b.authorize(t, "max_age", "3600"), timeUnknown)
		}
	})
	t.Run("prompt=select_account takes any time", func(t *testing.T) {
		b := newBrowser(t, s, idp)
		at := sayAuthenticated(idp, month)
		b.authorize(t)
		assert.Equal(t, &at, b.claimed(t, b.authorize(t, "prompt", "select_account")))
	})
	t.Run("dropping the demand half way changes no claim", func(t *testing.T) {
		b := newBrowser(t, s, idp)
		at := sayAuthenticated(idp, month)
		away := b.Get(t, authorizePath("prompt", "login")).Location(t)
		query := away.Query()
		query.Del("prompt")
		query.Del("max_age")
		away.RawQuery = query.Encode()
		back := b.Get(t, idp.Approve(t, away.String()).String())
		assertLoginRequired(t, b.Follow(t, back), timeTooOld)
		assert.Equal(t, &at, b.claimed(t, b.Get(t, authorizePath())))
	})
	t.Run("the provider's own login_required reaches the client", func(t *testing.T) {
		b := newBrowser(t, s, idp)
		state := b.Get(t, authorizePath("max_age", "60")).Location(t).Query().Get("state")
		callback := "/oauth2callback/up?" + h.Values("state", state, "error", "login_required").Encode()
		assertLoginRequired(t, b.Follow(t, b.Get(t, callback)), "")
	})
}
