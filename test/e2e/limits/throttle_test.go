package limits

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

const (
	// defaultThrottling restores the product's defaults, which the harness raises.
	defaultThrottling = "throttling: {accountFailures: 5, sourceFailures: 50}"
	accountFailures   = 5
	sourceFailures    = 50

	// wrongSecret is a wrong password or client secret. It has the form of a user code, so it serves as that too.
	wrongSecret = "BBBB-BBBB"
)

// guessing describes one way to guess a secret.
type guessing struct {
	// secret is the right guess.
	secret string
	// allowed is the number of wrong guesses that are not throttled.
	allowed int
	send    func(guess string) h.Response
	// unthrottled checks the response to a wrong guess that was not throttled.
	unthrottled func(*testing.T, h.Response)
}

// assertThrottled guesses wrong until it is throttled. The right guess must then get the same response.
func assertThrottled(t *testing.T, g guessing) {
	t.Helper()
	for range g.allowed {
		g.unthrottled(t, g.send(wrongSecret))
	}
	var wrong, right h.Response
	// A wait can run out between two requests. The next one is twice as long.
	h.Await(t, "both guesses to be throttled", func() bool {
		wrong = g.send(wrongSecret)
		if wrong.Status != http.StatusTooManyRequests {
			g.unthrottled(t, wrong)
			return false
		}
		right = g.send(g.secret)
		return right.Status == http.StatusTooManyRequests
	})
	varying := regexp.MustCompile(`again in \w+|[A-Z]{4}-[A-Z]{4}`)
	assert.Equal(t, varying.ReplaceAllString(wrong.Body, ""), varying.ReplaceAllString(right.Body, ""))
	for _, resp := range []h.Response{wrong, right} {
		assert.Regexp(t, `^[1-9]\d*$`, resp.Header.Get("Retry-After"))
		assert.Empty(t, resp.Header.Get("WWW-Authenticate"))
		assert.Nil(t, resp.Cookie("ssn"))
	}
}

func requireChallenge(t *testing.T, resp h.Response) {
	t.Helper()
	require.Equal(t, http.StatusUnauthorized, resp.Status, resp.Body)
	require.Equal(t, `Basic realm="openshift"`, resp.Header.Get("WWW-Authenticate"))
}

func requireBackToLoginForm(t *testing.T, resp h.Response) {
	t.Helper()
	require.Equal(t, "/login", resp.Location(t).Path)
	require.Equal(t, "access_denied", resp.Location(t).Query().Get("reason"))
	require.Nil(t, resp.Cookie("ssn"))
}

func requireInvalidClient(t *testing.T, resp h.Response) {
	t.Helper()
	require.Equal(t, "invalid_client", resp.OAuthError(t, http.StatusUnauthorized))
}

func requireUnknownUserCode(t *testing.T, resp h.Response) {
	t.Helper()
	require.Equal(t, http.StatusOK, resp.Status, resp.Body)
	require.Contains(t, resp.Body, "No device is waiting with this code.")
}

func requireDeviceCode(t *testing.T, resp h.Response) {
	t.Helper()
	require.NotEmpty(t, h.Decode[h.DeviceCodes](t, resp, http.StatusOK).DeviceCode)
}

// proxiedServer trusts the test as its proxy, so each request can name its own source address.
type proxiedServer struct {
	*h.Server
	client *http.Client
}

func (s proxiedServer) doFrom(t *testing.T, source string, req h.Request) h.Response {
	t.Helper()
	if req.Client == nil {
		req.Client = s.client
	}
	return s.Do(t, h.ForwardedFor(source, req))
}

// addresses returns a function that gives another address each time, by filling in the format.
func addresses(format string) (next func() string) {
	n := 0
	return func() string {
		n++
		return fmt.Sprintf(format, n)
	}
}

func TestThrottling(t *testing.T) {
	t.Parallel()
	config := h.WithProxyProvider + "sekisho: {trustedProxies: [127.0.0.1], " + defaultThrottling + "}"
	server := h.Start(t, h.Setup{Config: config})
	s := proxiedServer{Server: server, client: server.HTTP(t)}
	t.Run("Basic, and the owner elsewhere", s.basic)
	t.Run("form", s.loginForm)
	t.Run("many accounts from one IPv6 network", s.manyAccounts)
	t.Run("addresses that the caller puts before the proxy's", s.prependedAddresses)
	t.Run("guesses beside a proxy's login", s.guessesBesideProxyLogin)
	t.Run("client secrets", s.clientSecrets)
	t.Run("user codes, from any address", s.userCodes)
	t.Run("requests for device codes", s.deviceRequests)
	t.Run("parallel right logins", s.parallelLogins)
}

func (s proxiedServer) basic(t *testing.T) {
	user := s.NewUser(t)
	password := h.Password(user)
	send := func(guess string) h.Response { return s.doFrom(t, "192.0.2.1", h.Challenge(user, guess)) }
	assertThrottled(t, guessing{secret: password, allowed: accountFailures, send: send, unthrottled: requireChallenge})

	elsewhere := s.doFrom(t, "192.0.2.2", h.Challenge(user, password))
	assert.NotEmpty(t, elsewhere.Fragment(t).Get("access_token"))
	var later h.Response
	h.Await(t, "the wait to end", func() bool {
		later = send(password)
		return later.Status != http.StatusTooManyRequests
	})
	assert.NotEmpty(t, later.Fragment(t).Get("access_token"))
}

func (s proxiedServer) loginForm(t *testing.T) {
	user := s.NewUser(t)
	v := s.NewVisitor(t)
	page := v.Follow(t, v.Get(t, "/account"))
	assertThrottled(t, guessing{
		secret:      h.Password(user),
		allowed:     accountFailures,
		send:        func(guess string) h.Response { return v.Submit(t, page, "username", user, "password", guess) },
		unthrottled: requireBackToLoginForm,
	})
}

func (s proxiedServer) manyAccounts(t *testing.T) {
	next := addresses("2001:db8::%x")
	// Each guess is at a new account, whose password is its own.
	const rightPassword = "the account's password"
	assertThrottled(t, guessing{
		secret:  rightPassword,
		allowed: sourceFailures,
		send: func(guess string) h.Response {
			user := s.NewUser(t)
			if guess == rightPassword {
				guess = h.Password(user)
			}
			return s.doFrom(t, next(), h.Challenge(user, guess))
		},
		unthrottled: requireChallenge,
	})
}

func (s proxiedServer) prependedAddresses(t *testing.T) {
	user := s.NewUser(t)
	next := addresses("2001:db8:%x::1, 192.0.2.3")
	assertThrottled(t, guessing{
		secret:      h.Password(user),
		allowed:     accountFailures,
		send:        func(guess string) h.Response { return s.doFrom(t, next(), h.Challenge(user, guess)) },
		unthrottled: requireChallenge,
	})
}

// guessesBesideProxyLogin sends a password along with a proxy's header. The header logs the guesser in whenever the
// password does not, so no request is refused. The guesses must be throttled all the same.
func (s proxiedServer) guessesBesideProxyLogin(t *testing.T) {
	victim := s.NewUser(t)
	guesser := h.Unique("guesser")
	loggedInAs := func(password string) string {
		resp := s.doFrom(t, "192.0.2.4", h.Challenge(victim, password).WithHeader("X-User", guesser))
		return s.Self(t, resp.Fragment(t).Get("access_token")).Metadata.Name
	}
	h.Await(t, "the right password to be ignored", func() bool {
		require.Equal(t, guesser, loggedInAs("wrong"))
		return loggedInAs(h.Password(victim)) == guesser
	})
}

func (s proxiedServer) clientSecrets(t *testing.T) {
	request := func(path, secret string) h.Request {
		form := h.Values("grant_type", "client_credentials", "token", "x")
		return h.Request{Path: path, User: "asking", Password: secret, Form: form}
	}
	next := addresses("198.51.100.%d")
	for _, path := range []string{"/oauth/token", "/oauth/introspect", "/oauth/revoke", "/oauth/device"} {
		source := next()
		assertThrottled(t, guessing{
			secret:      "asking-secret",
			allowed:     accountFailures,
			send:        func(guess string) h.Response { return s.doFrom(t, source, request(path, guess)) },
			unthrottled: requireInvalidClient,
		})
	}
	assert.Equal(t, http.StatusOK, s.doFrom(t, next(), request("/oauth/introspect", "asking-secret")).Status)
}

func (s proxiedServer) userCodes(t *testing.T) {
	code := h.NewApp(t, s.Server, nil).AuthorizeDevice(t).UserCode
	// Looking a code up is a guess, and so is approving it.
	for _, button := range [][]string{nil, {"approve", "true"}} {
		v := s.NewVisitor(t)
		page := v.Follow(t, v.LogIn(t, "/device", s.NewUser(t)))
		next := addresses("2001:db8:%x::1")
		assertThrottled(t, guessing{
			secret:  code,
			allowed: accountFailures,
			send: func(guess string) h.Response {
				action, form := page.Form(t, append(button, "user_code", guess)...)
				return s.doFrom(t, next(), h.Request{Path: action, Form: form, Client: v.Client})
			},
			unthrottled: requireUnknownUserCode,
		})
	}
}

// deviceRequests has no secret to guess. Each request stores a record before anyone has logged in, so each counts.
func (s proxiedServer) deviceRequests(t *testing.T) {
	app := h.NewApp(t, s.Server, nil)
	assertThrottled(t, guessing{
		allowed:     sourceFailures,
		send:        func(string) h.Response { return s.doFrom(t, "192.0.2.5", app.Request("/oauth/device")) },
		unthrottled: requireDeviceCode,
	})
}

func (s proxiedServer) parallelLogins(t *testing.T) {
	user := s.NewUser(t)
	var all sync.WaitGroup
	for range 60 {
		all.Go(func() {
			resp := s.doFrom(t, "192.0.2.6", h.Challenge(user, h.Password(user)))
			assert.Equal(t, http.StatusFound, resp.Status)
			assert.Contains(t, resp.Header.Get("Location"), "#access_token=")
		})
	}
	all.Wait()
}

func TestForwardedAddressesCountOnlyFromTrustedProxies(t *testing.T) {
	t.Parallel()
	for _, trusted := range []string{"", ", trustedProxies: [192.0.2.0/24]"} {
		s := h.Start(t, h.Setup{Config: "sekisho: {" + defaultThrottling + trusted + "}"})
		next := addresses("192.0.2.%d")
		assertThrottled(t, guessing{
			secret:  h.Password("admin"),
			allowed: accountFailures,
			send: func(guess string) h.Response {
				source := next()
				req := h.Challenge("admin", guess).WithHeader("X-Real-Ip", source, "Grpc-Metadata-Sekisho-Source", source)
				return s.Do(t, h.ForwardedFor(source, req))
			},
			unthrottled: requireChallenge,
		})
		for _, line := range s.AuditLines(t) {
			assert.Equal(t, "127.0.0.1", line["source"])
		}
	}
}

func TestAFloodOfBcryptLoginsLetsValidationThrough(t *testing.T) {
	t.Parallel()
	// The flood is more than the gateway has room for. 5 logins may run and 500 queue.
	const flood = 600
	const held = 505
	config := "{servingInfo: {maxRequestsInFlight: 550}, sekisho: {logLevel: error, " + defaultThrottling + "}}"
	s := h.Start(t, h.Setup{Config: config})
	token := s.Token(t, "admin")
	require.NoError(t, os.WriteFile(s.UsersFile(), []byte("slow:$2y$17$"+strings.Repeat("a", 53)), 0o600))

	ctx, hangUp := context.WithCancel(t.Context())
	client := s.HTTP(t)
	var answered, turnedAway atomic.Int32
	var all sync.WaitGroup
	defer all.Wait()
	defer hangUp()
	// A graceful stop would wait for the hashing.
	defer s.Gateway().Kill()
	authorize := s.URL + "/oauth/authorize?" + h.Challenge("", "").Query.Encode()
	for range flood {
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, authorize, nil)
		require.NoError(t, err)
		req.SetBasicAuth("slow", "guess")
		all.Go(func() {
			defer answered.Add(1)
			resp, err := client.Do(req)
			if err != nil {
				return // The test ends with most logins still waiting.
			}
			defer resp.Body.Close()
			// A full queue gives 503, and a full gateway 429. Which a request meets depends on timing.
			full := resp.StatusCode == http.StatusServiceUnavailable || resp.StatusCode == http.StatusTooManyRequests
			if full && resp.Header.Get("Retry-After") != "" {
				turnedAway.Add(1)
			}
		})
	}
	h.Await(t, "the excess to be turned away", func() bool { return answered.Load() >= flood-held })
	for range 20 {
		require.True(t, s.Accepts(t, token))
	}
	assert.Positive(t, turnedAway.Load())
	assert.Less(t, answered.Load(), int32(flood), "the flood was still on")
}
