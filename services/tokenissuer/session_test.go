package tokenissuer_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/sekisho/sekisho/internal/builtin"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store/storetest"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// logoutURI is never called, since these tests do not Run the service.
const logoutURI = "https://127.0.0.1:1/logout"

func withSingleSignOn(lastSession string) *issuerv1.Browser {
	return &issuerv1.Browser{HasCookie: true, SingleSignOnSeconds: 3600, LastSessionId: lastSession}
}

// startWithLogoutURI returns a fixture whose client "app" wants logout tokens.
func startWithLogoutURI(t *testing.T) *fixture {
	t.Helper()
	f := startWithEveryGrantType(t)
	f.edit("app", &issuerv1.Client{BackchannelLogoutUri: logoutURI})
	return f
}

// startSession returns the login as the gateway would read it from the cookie.
func (f *fixture) startSession(user string, browser *issuerv1.Browser, client string) *commonv1.Login {
	login := f.login(user)
	started := must(f.StartSession(f.ctx, &issuerv1.StartSessionRequest{Login: login, Browser: browser, ClientId: client}))
	login.SessionId = started.GetSessionId()
	return login
}

func (f *fixture) authorizeIn(cookie *commonv1.Login, req *issuerv1.AuthorizationRequest) (*issuerv1.AuthorizeResponse, error) {
	return f.Authorize(f.ctx, &issuerv1.AuthorizeRequest{Request: req, Login: cookie, Browser: withSingleSignOn(cookie.GetSessionId())})
}

func (f *fixture) tokenIn(cookie *commonv1.Login, client string) string {
	return must(f.authorizeIn(cookie, ask(client, "token"))).GetToken().GetAccessToken()
}

func (f *fixture) logOut(cookie *commonv1.Login) {
	must(f.LogOut(f.ctx, &issuerv1.LogOutRequest{SessionId: cookie.GetSessionId()}))
}

func (f *fixture) listedSessions() []*issuerv1.Session {
	return must(f.ListSessions(f.ctx, &issuerv1.ListSessionsRequest{})).GetSessions()
}

func TestOnlyALoginThatOutlivesItsRequestHasASession(t *testing.T) {
	f := startWithLogoutURI(t)
	f.createClient("plain")
	assert.Empty(t, f.startSession("ann", &issuerv1.Browser{HasCookie: true}, "plain").GetSessionId())
	assert.Empty(t, f.startSession("ann", &issuerv1.Browser{SingleSignOnSeconds: 3600}, "plain").GetSessionId(), "a header has no cookie")
	assert.True(t, f.isActive(f.token("ann", "app")), "a program written for release 1 sends no browser")
	require.Zero(t, f.stored("sessions"))

	assert.NotEmpty(t, f.startSession("ann", withSingleSignOn(""), "plain").GetSessionId())
	assert.NotEmpty(t, f.startSession("ann", &issuerv1.Browser{HasCookie: true}, "app").GetSessionId())
	byHeader := &issuerv1.AuthorizeRequest{Request: ask("app", "code"), Login: f.login("ann"), Browser: &issuerv1.Browser{}}
	assert.NotEmpty(t, must(f.Authorize(f.ctx, byHeader)).GetSessionId())
	assert.Len(t, f.listedSessions(), 3)
}

func TestLogoutEndsOnlyWhatTheBrowsersClientsGot(t *testing.T) {
	f := startWithLogoutURI(t)
	native := &issuerv1.Client{Metadata: &commonv1.ObjectMeta{Name: "native"}, RedirectUris: []string{"http://127.0.0.1/cb"}}
	must(f.CreateClient(f.ctx, &issuerv1.CreateClientRequest{Client: native}))
	cookie := f.startSession("ann", withSingleSignOn(""), "app")
	code := func(scopes ...string) string {
		return must(f.authorizeIn(cookie, ask("app", "code", scopes...))).GetCode()
	}

	pageToken := f.tokenIn(cookie, builtin.AccountClient)
	ending := map[string]string{
		"implicit":     f.tokenIn(cookie, "app"),
		"from a code":  must(f.redeem(code())).GetAccessToken(),
		"account page": pageToken,
	}
	unspent := code("offline_access")
	offline := must(f.redeem(code("offline_access")))
	device := must(f.startDevice())
	require.NoError(t, f.answerDevice(f.as(pageToken), device.GetUserCode(), true))
	personal := &issuerv1.CreatePersonalTokenRequest{DisplayName: "ci", Scopes: []string{"user:info"}, Lifetime: durationpb.New(time.Hour)}
	staying := map[string]string{
		"offline":         offline.GetAccessToken(),
		"challenge":       f.tokenIn(cookie, builtin.ChallengingClient),
		"token page":      f.tokenIn(cookie, builtin.BrowserClient),
		"native app":      f.tokenIn(cookie, "native"),
		"device":          must(f.poll("app", device.GetDeviceCode())).GetAccessToken(),
		"personal":        must(f.CreatePersonalToken(f.as(pageToken), personal)).GetAccessToken(),
		"another browser": f.tokenIn(f.startSession("ann", withSingleSignOn(""), "app"), "app"),
	}
	for kind, token := range ending {
		require.True(t, f.isActive(token), kind)
	}

	f.mapper.down = true
	f.logOut(cookie)
	f.logOut(cookie)
	f.mapper.down = false

	for kind, token := range ending {
		assert.False(t, f.isActive(token), kind)
	}
	for kind, token := range staying {
		assert.True(t, f.isActive(token), kind)
	}
	assert.True(t, f.isActive(must(f.refresh(offline)).GetAccessToken()))
	assert.Equal(t, 1, f.stored("logout-notices"))
	f.refused(fault.GrantInvalid, func() error { return errOf(f.redeem(unspent)) })
	for _, client := range []string{"app", builtin.ChallengingClient} {
		f.refused(fault.LoginEnded, func() error { return errOf(f.authorizeIn(cookie, ask(client, "token"))) })
	}
	approval := &issuerv1.ApproveRequest{Request: ask("app", "code"), Login: cookie, Scopes: []string{"user:full"}}
	f.refused(fault.LoginEnded, func() error { return errOf(f.Approve(f.ctx, approval)) })
}

func TestANewLoginInTheSameBrowser(t *testing.T) {
	f := startWithLogoutURI(t)
	first := f.startSession("ann", withSingleSignOn(""), "app")
	token := f.tokenIn(first, "app")
	assert.Equal(t, first.GetSessionId(), f.startSession("ann", withSingleSignOn(first.GetSessionId()), "app").GetSessionId())
	assert.True(t, f.isActive(token))
	assert.Zero(t, f.stored("logout-notices"))

	bob := f.startSession("bob", withSingleSignOn(first.GetSessionId()), "app")
	assert.NotEqual(t, first.GetSessionId(), bob.GetSessionId())
	assert.False(t, f.isActive(token))
	assert.Equal(t, 1, f.stored("logout-notices"))

	f.tokenIn(bob, "app")
	f.mapper.byUID["bob-uid"] = &mapperv1.ResolvedLogin{InactiveReason: mapperv1.InactiveReason_INACTIVE_REASON_USER_TOKENS_REVOKED}
	assert.NotEqual(t, bob.GetSessionId(), f.startSession("bob", withSingleSignOn(bob.GetSessionId()), "app").GetSessionId())
	assert.Equal(t, 2, f.stored("logout-notices"), "the new login does not hide the revocation")
}

func TestASessionLastsAsLongAsItsTokensAndExpiresInSilence(t *testing.T) {
	f := startWithLogoutURI(t)
	f.edit("app", &issuerv1.Client{AccessTokenMaxAgeSeconds: new(int32(48 * 3600))})
	token := f.tokenIn(f.startSession("ann", withSingleSignOn(""), "app"), "app")
	f.wait(47 * time.Hour)
	require.NoError(t, f.Sweep(f.ctx))
	assert.True(t, f.isActive(token))
	assert.Len(t, f.listedSessions(), 1)

	f.wait(time.Hour)
	assert.Empty(t, f.listedSessions())
	require.NoError(t, f.Sweep(f.ctx))
	assert.Zero(t, f.stored("sessions")+f.stored("user-sessions")+f.stored("logout-notices"))
}

func TestWhichEndingsAClientIsToldOf(t *testing.T) {
	for reason, isTold := range map[mapperv1.InactiveReason]bool{
		mapperv1.InactiveReason_INACTIVE_REASON_USER_DELETED:        true,
		mapperv1.InactiveReason_INACTIVE_REASON_USER_DISABLED:       true,
		mapperv1.InactiveReason_INACTIVE_REASON_USER_TOKENS_REVOKED: true,
		mapperv1.InactiveReason_INACTIVE_REASON_IDENTITY_ENDED:      true,
		mapperv1.InactiveReason_INACTIVE_REASON_LOGIN_TOO_OLD:       false,
		mapperv1.InactiveReason_INACTIVE_REASON_SUSPENDED:           false,
	} {
		t.Run(reason.String(), func(t *testing.T) {
			f := startWithLogoutURI(t)
			cookie := f.startSession("ann", withSingleSignOn(""), "app")
			f.tokenIn(cookie, "app")
			f.mapper.byUID["ann-uid"] = &mapperv1.ResolvedLogin{InactiveReason: reason}
			assert.Empty(t, f.listedSessions())
			requireReason(t, fault.LoginEnded, errOf(f.authorizeIn(cookie, ask("app", "token"))))

			require.NoError(t, f.Sweep(f.ctx))
			assert.Equal(t, isTold, f.stored("logout-notices") == 1)
			assert.Equal(t, isTold, f.stored("sessions") == 0)

			f.wait(25 * time.Hour)
			require.NoError(t, f.Sweep(f.ctx))
			assert.Zero(t, f.stored("sessions")+f.stored("logout-notices"))
		})
	}
}

func TestWithdrawingAGrantTellsOnlyItsClient(t *testing.T) {
	f := startWithLogoutURI(t)
	f.createClient("other")
	f.edit("other", &issuerv1.Client{BackchannelLogoutUri: logoutURI})
	f.edit("app", &issuerv1.Client{GrantMethod: prompt})
	cookie := f.startSession("ann", withSingleSignOn(""), "app")
	must(f.Approve(f.ctx, &issuerv1.ApproveRequest{Request: ask("app", "token"), Login: cookie, Scopes: []string{"user:full"}}))
	f.tokenIn(cookie, "app")
	othersToken := f.tokenIn(cookie, "other")

	must(f.DeleteGrant(f.ctx, &issuerv1.DeleteGrantRequest{Name: "ann:app"}))
	require.NoError(t, f.Sweep(f.ctx))
	assert.Equal(t, 1, f.stored("logout-notices/app"))
	assert.Zero(t, f.stored("logout-notices/other"))
	assert.True(t, f.isActive(othersToken))
	assert.Equal(t, []string{"other"}, f.listedSessions()[0].GetClients())
}

func TestACookieFromFormat1LastsUntilALogoutEndsEveryCopy(t *testing.T) {
	logOutBy := map[string]func(f *fixture, cookie *commonv1.Login){
		"its session": func(f *fixture, cookie *commonv1.Login) {
			id := must(f.authorizeIn(cookie, ask("app", "code"))).GetSessionId()
			require.Equal(f.t, id, must(f.authorizeIn(cookie, ask("app", "code"))).GetSessionId(), "copies share a session")
			must(f.LogOut(f.ctx, &issuerv1.LogOutRequest{SessionId: id}))
		},
		"a copy that was never used": func(f *fixture, cookie *commonv1.Login) {
			must(f.LogOut(f.ctx, &issuerv1.LogOutRequest{Login: cookie, Browser: withSingleSignOn("")}))
		},
		"a copy, after another was used": func(f *fixture, cookie *commonv1.Login) {
			token := f.tokenIn(cookie, "app")
			must(f.LogOut(f.ctx, &issuerv1.LogOutRequest{Login: cookie, Browser: withSingleSignOn("")}))
			require.False(f.t, f.isActive(token))
		},
	}
	for name, logOut := range logOutBy {
		t.Run(name, func(t *testing.T) {
			f := start(t)
			cookie := f.login("ann")
			f.wait(time.Second)
			otherBrowser := f.login("ann")
			f.wait(59 * time.Minute)
			logOut(f, cookie)
			for _, client := range []string{"app", builtin.BrowserClient} {
				f.refused(fault.LoginEnded, func() error { return errOf(f.authorizeIn(cookie, ask(client, "code"))) })
			}
			assert.True(t, f.isActive(f.tokenIn(otherBrowser, "app")))
		})
	}
}

func TestFormat1HasNoSessions(t *testing.T) {
	f := start(t)
	f.prefix = storetest.Format1Prefix(t)
	f.open(storetest.At(t, f.prefix), masterKey('a'), "")
	f.createClient("app")
	cookie := f.startSession("ann", withSingleSignOn(""), "app")
	f.wait(30 * time.Minute)
	assert.True(t, f.isActive(f.tokenIn(cookie, "app")))
	assert.Zero(t, f.stored("sessions"))

	client := newClient("wiki")
	client.BackchannelLogoutUri = logoutURI
	f.refused(fault.MigrationNeeded, func() error { return errOf(f.CreateClient(f.ctx, &issuerv1.CreateClientRequest{Client: client})) })
	client.Metadata.Name = "app"
	f.refused(fault.MigrationNeeded, func() error { return errOf(f.UpdateClient(f.ctx, &issuerv1.UpdateClientRequest{Client: client})) })
	cfg := parseConfig("", `clients: [{name: wiki, backchannelLogoutURI: "`+logoutURI+`"}]`)
	assert.ErrorContains(t, cfg.CheckForFormat1(), "backchannelLogoutURI")
}

func TestBadLogoutURIsAreRefused(t *testing.T) {
	f := start(t)
	for _, uri := range []string{"/logout", "ftp://app.test/", "https:///logout", "https://app.test/#", "https://u:p@app.test/"} {
		client := newClient("wiki")
		client.BackchannelLogoutUri = uri
		f.refused(fault.InvalidArgument, func() error { return errOf(f.CreateClient(f.ctx, &issuerv1.CreateClientRequest{Client: client})) })
	}
}

func TestSessionsCountTowardsTheLimit(t *testing.T) {
	f := start(t)
	f.configure("", "maxBytesPerUser: 65536")
	logIn := func(client string) error {
		return errOf(f.StartSession(f.ctx, &issuerv1.StartSessionRequest{Login: f.login("ann"), Browser: withSingleSignOn(""), ClientId: client}))
	}
	var err error
	for i := 0; i < 500 && err == nil; i++ {
		err = logIn("app")
	}
	requireReason(t, fault.LimitExceeded, err)
	assert.NoError(t, logIn(builtin.AccountClient))
}

func TestLogoutTokensThatWaitCountAgainstTheirUser(t *testing.T) {
	f := startWithLogoutURI(t)
	f.configure("", smallLimit)
	logInAndOut := func() error {
		login := f.login("ann")
		started, err := f.StartSession(f.ctx, &issuerv1.StartSessionRequest{Login: login, Browser: withSingleSignOn(""), ClientId: "app"})
		if err != nil {
			return err
		}
		login.SessionId = started.GetSessionId()
		_, err = f.authorizeIn(login, ask("app", "token"))
		f.logOut(login)
		f.wait(time.Minute)
		require.NoError(t, f.Sweep(f.ctx))
		return err
	}
	var err error
	for i := 0; i < 100 && err == nil; i++ {
		err = logInAndOut()
	}
	requireReason(t, fault.LimitExceeded, err)

	f.wait(24 * time.Hour)
	require.NoError(t, f.Sweep(f.ctx))
	assert.Zero(t, f.stored("user-notices"))
	require.NoError(t, logInAndOut())
}
