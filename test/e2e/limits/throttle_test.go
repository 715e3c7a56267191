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

const defaultThrottling = "throttling: {accountFailures: 5, sourceFailures: 50}"

// assertThrottled guesses wrong until it is held up, and wants the same answer for the right guess.
func assertThrottled(t *testing.T, free int, guess func(right bool) h.Response) {
	t.Helper()
	for i := range free {
		require.Less(t, guess(false).Status, http.StatusTooManyRequests, "failure %d is free", i+1)
	}
	var wrong, right h.Response
	// A wait can run out between two requests. The next one is twice as long.
	h.Await(t, "both guesses to be held up", func() bool {
		if wrong = guess(false); wrong.Status == http.StatusTooManyRequests {
			right = guess(true)
		}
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

func guessAt(right bool, secret string) string {
	if right {
		return secret
	}
	return "BBBB-BBBB"
}

func TestThrottling(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{Config: h.WithProxyProvider + "sekisho: {trustedProxies: [127.0.0.1], " + defaultThrottling + "}"})
	client := s.HTTP(t)
	do := func(t *testing.T, source string, req h.Request) h.Response {
		t.Helper()
		req.Client = client
		return s.Do(t, h.ForwardedFor(source, req))
	}

	t.Run("Basic, and the owner elsewhere", func(t *testing.T) {
		user := s.NewUser(t)
		guess := func(right bool) h.Response {
			return do(t, "192.0.2.1", h.Challenge(user, guessAt(right, h.Password(user))))
		}
		assertThrottled(t, 5, guess)
		assert.Equal(t, http.StatusFound, do(t, "192.0.2.2", h.Challenge(user, h.Password(user))).Status)
		h.Await(t, "the wait to end", func() bool { return guess(true).Status == http.StatusFound })
	})
	t.Run("form", func(t *testing.T) {
		user, v := s.NewUser(t), s.NewVisitor(t)
		page := v.Follow(t, v.Get(t, "/account"))
		assertThrottled(t, 5, func(right bool) h.Response {
			return v.Submit(t, page, "username", user, "password", guessAt(right, h.Password(user)))
		})
	})
	t.Run("many accounts from one IPv6 network", func(t *testing.T) {
		n := 0
		assertThrottled(t, 50, func(right bool) h.Response {
			n++
			user := s.NewUser(t)
			return do(t, fmt.Sprintf("2001:db8::%x", n), h.Challenge(user, guessAt(right, h.Password(user))))
		})
	})
	t.Run("addresses that the caller puts before the proxy's", func(t *testing.T) {
		user, n := s.NewUser(t), 0
		assertThrottled(t, 5, func(right bool) h.Response {
			n++
			return do(t, fmt.Sprintf("2001:db8:%x::1, 192.0.2.3", n), h.Challenge(user, guessAt(right, h.Password(user))))
		})
	})
	t.Run("guesses beside a proxy's login", func(t *testing.T) {
		victim, guesser := s.NewUser(t), h.Unique("guesser")
		loggedIn := func(password string) string {
			req := h.Challenge(victim, password)
			req.Header["X-User"] = guesser
			return s.Self(t, do(t, "192.0.2.4", req).Fragment(t).Get("access_token")).Metadata.Name
		}
		h.Await(t, "the right password to go unread", func() bool {
			require.Equal(t, guesser, loggedIn("wrong"))
			return loggedIn(h.Password(victim)) == guesser
		})
	})
	t.Run("client secrets", func(t *testing.T) {
		for i, path := range []string{"/oauth/token", "/oauth/introspect", "/oauth/revoke", "/oauth/device"} {
			assertThrottled(t, 5, func(right bool) h.Response {
				return do(t, fmt.Sprint("198.51.100.", i), h.Request{
					Path: path, User: "asking", Password: guessAt(right, "asking-secret"), Form: h.Values("grant_type", "client_credentials", "token", "x"),
				})
			})
		}
		assert.Equal(t, http.StatusOK, do(t, "198.51.100.9", h.Request{Path: "/oauth/introspect", User: "asking", Password: "asking-secret", Form: h.Values("token", "x")}).Status)
	})

	app := h.NewApp(t, s, nil)
	t.Run("user codes, from any address", func(t *testing.T) {
		code := app.AuthorizeDevice(t).UserCode
		// Looking a code up and answering it are each a guess.
		for _, pairs := range [][]string{nil, {"approve", "true"}} {
			v, n := s.NewVisitor(t), 0
			page := v.Follow(t, v.LogIn(t, "/device", s.NewUser(t)))
			assertThrottled(t, 5, func(right bool) h.Response {
				n++
				action, form := page.Form(t, append(pairs, "user_code", guessAt(right, code))...)
				return s.Do(t, h.ForwardedFor(fmt.Sprintf("2001:db8:%x::1", n), h.Request{Path: action, Form: form, Client: v.Client}))
			})
		}
	})
	t.Run("requests for device codes", func(t *testing.T) {
		assertThrottled(t, 50, func(bool) h.Response { return do(t, "192.0.2.5", app.Request("/oauth/device")) })
	})
	t.Run("parallel right logins", func(t *testing.T) {
		user := s.NewUser(t)
		var all sync.WaitGroup
		for range 60 {
			all.Go(func() {
				assert.Equal(t, http.StatusFound, do(t, "192.0.2.6", h.Challenge(user, h.Password(user))).Status)
			})
		}
		all.Wait()
	})
}

func TestForwardedAddressesCountOnlyFromTrustedProxies(t *testing.T) {
	t.Parallel()
	for _, trusted := range []string{"", ", trustedProxies: [192.0.2.0/24]"} {
		s := h.Start(t, h.Setup{Config: "sekisho: {" + defaultThrottling + trusted + "}"})
		n := 0
		assertThrottled(t, 5, func(right bool) h.Response {
			n++
			req := h.ForwardedFor(fmt.Sprint("192.0.2.", n), h.Challenge("admin", guessAt(right, h.Password("admin"))))
			req.Header["X-Real-Ip"], req.Header["Grpc-Metadata-Sekisho-Source"] = req.Header["X-Forwarded-For"], req.Header["X-Forwarded-For"]
			return s.Do(t, req)
		})
		for _, line := range s.AuditLines(t) {
			assert.Equal(t, "127.0.0.1", line["source"])
		}
	}
}

func TestAFloodOfBcryptLoginsLetsValidationThrough(t *testing.T) {
	t.Parallel()
	// The flood is more than the gateway has room for. 5 logins may run and 500 queue.
	const flood, held = 600, 505
	s := h.Start(t, h.Setup{Config: "{servingInfo: {maxRequestsInFlight: 550}, sekisho: {logLevel: error, " + defaultThrottling + "}}"})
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
	for range flood {
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, s.URL+"/oauth/authorize?"+h.Challenge("", "").Query.Encode(), nil)
		require.NoError(t, err)
		req.SetBasicAuth("slow", "guess")
		all.Go(func() {
			defer answered.Add(1)
			if resp, err := client.Do(req); err == nil && resp.Body.Close() == nil && resp.Header.Get("Retry-After") != "" {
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
