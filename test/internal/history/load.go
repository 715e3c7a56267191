package history

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sekisho/sekisho/internal/paging"
	"github.com/sekisho/sekisho/internal/pki"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// Config has a provider that accepts any password, so that the load can make up its users, and one that they can leave.
const Config = `
oauthConfig:
  identityProviders:
  - {name: anyone, challenge: true, provider: {kind: AllowAllPasswordIdentityProvider}}
  - {name: htpasswd, challenge: true, provider: {kind: HTPasswdPasswordIdentityProvider, file: ../authenticator/users.htpasswd}}
sekisho: {logLevel: info}`

const (
	workers = 8
	// The load stops by itself after this long, at about 300 requests a second.
	maxDuration = 20 * time.Minute
	pause       = 25 * time.Millisecond

	redirectURI = "https://app.example/callback"
)

// Load is clients that log in, review, revoke, redeem, refresh and leave, behind a balancer that follows /readyz.
type Load struct {
	History
	t        *testing.T
	server   *h.Server
	client   *http.Client
	admin    *http.Client
	gateways []string
	ready    []atomic.Bool
	logins   atomic.Int64
	stop     func()

	tokensMu sync.Mutex
	tokens   []string
	// revocations says how to revoke each token that is not revoked by itself.
	revocations map[string]*revocation
}

// revocation is a way to revoke a token without touching its record.
type revocation struct {
	// method and path are those of an administrator's request.
	method, path string
	// family is revoked by its refresh token, and takes its other access tokens with it.
	family *Family
	// byRecheck is for a token that only its holder's leaving may end.
	byRecheck bool
}

// New returns a load that is not running. With no gateways it uses the server's URL.
func New(t *testing.T, s *h.Server, gateways ...string) *Load {
	t.Helper()
	if len(gateways) == 0 {
		gateways = []string{s.URL}
	}
	l := &Load{
		History:     History{started: time.Now()},
		t:           t,
		server:      s,
		client:      s.HTTP(t),
		admin:       s.HTTP(t, s.Certificate(t, pki.Admin)),
		gateways:    gateways,
		ready:       make([]atomic.Bool, len(gateways)),
		stop:        func() {},
		revocations: map[string]*revocation{},
	}
	l.client.Timeout = 15 * time.Second
	l.admin.Timeout = 15 * time.Second
	t.Cleanup(func() { l.stop() })
	return l
}

// Start runs the load until Check.
func (l *Load) Start() {
	ctx, cancel := context.WithTimeout(context.Background(), maxDuration)
	var running sync.WaitGroup
	repeat := func(every time.Duration, work func()) {
		running.Go(func() {
			for ctx.Err() == nil {
				work()
				time.Sleep(every)
			}
		})
	}
	for i, gateway := range l.gateways {
		repeat(100*time.Millisecond, func() { l.ready[i].Store(l.probe(gateway)) })
	}
	for seed := range uint64(workers) {
		dice := rand.New(rand.NewPCG(seed, seed))
		repeat(pause, func() { l.randomOperation(dice) })
	}
	repeat(pause, func() { l.joinAndLeave(ctx) })
	l.stop = func() {
		cancel()
		running.Wait()
	}
}

func (l *Load) probe(gateway string) bool {
	prober := *l.client
	prober.Timeout = time.Second
	return h.Responds(&prober, gateway+"/readyz", http.StatusOK)
}

func (l *Load) randomOperation(dice *rand.Rand) {
	recent := l.recentTokens()
	// A new user empties every replica's cache. So that the caches are tested too, every other second has no logins.
	noLogins := time.Since(l.started)/time.Second%2 == 1
	roll := dice.IntN(12)
	switch {
	case len(recent) == 0:
		l.LogIn()
	case roll < 4 && noLogins:
		l.Review(recent[dice.IntN(len(recent))])
	case roll == 0:
		l.LogIn()
	case roll == 1:
		l.logInOnce(dice)
	case roll == 2:
		l.raceRedemptions()
	case roll == 3:
		l.LogInWithRefresh(l.nextUser())
	case roll == 4:
		l.Revoke(recent[dice.IntN(len(recent))])
	default:
		l.Review(recent[dice.IntN(len(recent))])
	}
}

// recentTokens returns the last few tokens. Workers choose among so few that their operations on one overlap.
func (l *Load) recentTokens() []string {
	l.tokensMu.Lock()
	defer l.tokensMu.Unlock()
	return l.tokens[max(len(l.tokens)-20, 0):]
}

type response struct {
	status   int
	location *url.URL
	// body has the fields of an introspection response, a token response and the status of rechecks.
	body struct {
		Active   bool
		Username string
		Sub      string

		AccessToken  string `json:"access_token"`
		RefreshToken string `json:"refresh_token"`

		RequestedRound int64 `json:",string"`
		LastRound      struct {
			Number     int64 `json:",string"`
			Unanswered int
		}
	}
}

// gateway picks a gateway at random. It picks a ready one if there is any.
func (l *Load) gateway() string {
	first := rand.N(len(l.gateways))
	for i := range l.gateways {
		next := (first + i) % len(l.gateways)
		if l.ready[next].Load() {
			return l.gateways[next]
		}
	}
	return l.gateways[first]
}

func (l *Load) call(path, user, password string, form url.Values, expected ...int) *response {
	req, _ := http.NewRequest(http.MethodPost, l.gateway()+path, strings.NewReader(form.Encode()))
	req.SetBasicAuth(user, url.QueryEscape(password))
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	return l.send(l.client, req, expected...)
}

// send returns the response if its status is one of those expected. Otherwise it records why not, and returns nil.
func (l *Load) send(client *http.Client, req *http.Request, expected ...int) *response {
	resp, err := client.Do(req)
	if err != nil {
		l.recordFailure(err)
		return nil
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		l.recordFailure(err)
		return nil
	}
	if resp.StatusCode == http.StatusServiceUnavailable || resp.StatusCode == http.StatusTooManyRequests {
		l.recordFailure(fmt.Errorf("%s answered %d: %s", req.URL.Path, resp.StatusCode, body))
		return nil
	}
	if !slices.Contains(expected, resp.StatusCode) {
		l.recordWrongAnswer(fmt.Errorf("%s answered %d: %s", req.URL.Path, resp.StatusCode, body))
		return nil
	}
	r := &response{status: resp.StatusCode}
	r.location, _ = resp.Location()
	_ = json.Unmarshal(body, &r.body) // Some responses have no body.
	return r
}

// nextUser gives each name to three logins in a row, so that first logins race.
func (l *Load) nextUser() string { return "user" + strconv.FormatInt(l.logins.Add(1)/3, 10) }

// authorize logs in, and returns the wanted parameter of the redirect, or "".
func (l *Load) authorize(client, user, responseType, wanted string, scopes ...string) string {
	provider := "anyone"
	if strings.HasPrefix(user, leaverPrefix) {
		provider = "htpasswd"
	}
	form := h.Values("client_id", client, "response_type", responseType, "redirect_uri", redirectURI, "idp", provider)
	if len(scopes) > 0 {
		form.Set("scope", strings.Join(scopes, " "))
	}
	r := l.call("/oauth/authorize", user, h.Password(user), form, http.StatusFound)
	if r == nil {
		return ""
	}
	params, _ := url.ParseQuery(r.location.RawQuery + r.location.Fragment)
	if params.Get(wanted) == "" {
		l.recordWrongAnswer(fmt.Errorf("a login ended at %s", r.location))
	}
	return params.Get(wanted)
}

// LogIn returns a new token, or "".
func (l *Load) LogIn() string { return l.logIn("app", l.nextUser(), nil) }

// LogInToDisable returns a token that Revoke will end by disabling its user.
func (l *Load) LogInToDisable(user string) string {
	return l.logIn("app", user, &revocation{method: http.MethodPost, path: "/v1/users/" + user + ":disable"})
}

// logInOnce makes a user or a client with one token. Revoke will end that token by changing the user or the client.
func (l *Load) logInOnce(dice *rand.Rand) {
	name := h.Unique("once")
	switch dice.IntN(4) {
	case 0:
		l.LogInToDisable(name)
	case 1:
		l.logIn("app", name, &revocation{method: http.MethodPost, path: "/v1/users/" + name + ":revokeTokens"})
	case 2:
		l.logIn("app", name, &revocation{method: http.MethodDelete, path: "/v1/users/" + name + "?deleteIdentities=true"})
	default:
		const format = `{"metadata": {"name": %q}, "redirectUris": [%q], "respondWithChallenges": true}`
		client := fmt.Sprintf(format, name, redirectURI)
		if l.asAdministrator(http.MethodPost, "/v1/clients", client, http.StatusOK) != nil {
			l.logIn(name, l.nextUser(), &revocation{method: http.MethodDelete, path: "/v1/clients/" + name})
		}
	}
}

func (l *Load) asAdministrator(method, path, body string, expected ...int) *response {
	req, _ := http.NewRequest(method, l.gateway()+path, strings.NewReader(body))
	req.Header.Set("Content-Type", "application/json")
	return l.send(l.admin, req, expected...)
}

// logIn returns a new token, or "". If how is not nil, Revoke will use it for this token.
func (l *Load) logIn(client, user string, how *revocation) string {
	called := time.Now()
	token := l.authorize(client, user, "token", "access_token")
	if token == "" {
		return ""
	}
	l.record(input{kind: issue, subject: token}, called, output{accepted: true})
	l.share(how, token)
	return token
}

// share lets every worker review and revoke the tokens.
func (l *Load) share(how *revocation, tokens ...string) {
	l.tokensMu.Lock()
	defer l.tokensMu.Unlock()
	for _, token := range tokens {
		l.tokens = append(l.tokens, token)
		l.revocations[token] = how
	}
}

func (l *Load) asResourceServer(path, token string) *response {
	return l.call(path, "resource-server", "resource-server-secret", h.Values("token", token), http.StatusOK)
}

// Revoke revokes a token.
func (l *Load) Revoke(token string) {
	l.tokensMu.Lock()
	how := l.revocations[token]
	l.tokensMu.Unlock()

	called := time.Now()
	revoked := []string{token}
	var r *response
	switch {
	case how == nil:
		r = l.asResourceServer("/oauth/revoke", token)
	case how.byRecheck:
		return
	case how.family != nil:
		revoked = how.family.Tokens
		r = l.asApp("/oauth/revoke", h.Values("token", how.family.refreshToken), http.StatusOK)
	case how.method == http.MethodDelete:
		// Another worker may have been first.
		r = l.asAdministrator(how.method, how.path, "", http.StatusOK, http.StatusNotFound)
	default:
		r = l.asAdministrator(how.method, how.path, "{}", http.StatusOK)
	}
	for _, subject := range revoked {
		l.record(input{kind: revoke, subject: subject}, called, output{unknown: r == nil})
	}
}

// Review introspects a token, and reports whether there was an answer.
func (l *Load) Review(token string) bool {
	called := time.Now()
	r := l.asResourceServer("/oauth/introspect", token)
	if r == nil {
		return false
	}
	l.record(input{kind: review, subject: token}, called, output{accepted: r.body.Active})
	if r.body.Active {
		l.record(input{kind: identify, subject: r.body.Username}, called, output{uid: r.body.Sub})
	}
	return true
}

// Check stops the load, asks about every token once more, and returns the guarantees that were broken.
func (l *Load) Check(t *testing.T) error {
	t.Helper()
	l.stop()
	var last sync.WaitGroup
	for some := range slices.Chunk(l.tokens, len(l.tokens)/workers+1) {
		last.Go(func() {
			for _, token := range some {
				// The first try may meet a connection that a fault broke.
				answered := l.Review(token)
				if !answered && !l.Review(token) {
					l.recordWrongAnswer(errors.New("a token could not be reviewed at the end"))
					return
				}
			}
		})
	}
	last.Wait()
	return errors.Join(l.check(), l.checkUsers(t))
}

type reference struct{ Name, UID string }

// listPage is a page of users or of identities.
type listPage struct {
	Users []struct {
		Metadata   reference
		Identities []string
	}
	Identities    []struct{ Metadata, User reference }
	NextPageToken string
}

func (p listPage) GetNextPageToken() string { return p.NextPageToken }

// checkUsers returns an error unless each user and its one identity name each other.
func (l *Load) checkUsers(t *testing.T) error {
	t.Helper()
	// Each link must be seen twice: from the user, and from the identity.
	links := map[string]int{}
	for _, path := range []string{"/v1/users", "/v1/identities"} {
		fetch := func(pageToken string) (listPage, error) {
			resp := l.server.Do(t, h.Request{Path: path, Query: h.Values("pageToken", pageToken), Client: l.admin})
			return h.Decode[listPage](t, resp, http.StatusOK), nil
		}
		for page, err := range paging.Pages(fetch) {
			if err != nil {
				return err
			}
			for _, user := range page.Users {
				links[fmt.Sprint(user.Metadata, user.Identities)]++
			}
			for _, identity := range page.Identities {
				links[fmt.Sprint(identity.User, []string{identity.Metadata.Name})]++
			}
		}
	}
	if len(links) == 0 {
		return errors.New("there are no users to check")
	}
	for link, sides := range links {
		if sides != 2 {
			return fmt.Errorf("a user is half made: %s", link)
		}
	}
	return nil
}
