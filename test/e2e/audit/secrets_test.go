package audit

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sekisho/sekisho/internal/opaque"
	"github.com/sekisho/sekisho/internal/pki"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/test/internal/flows"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// etcdHistory returns every key and value that etcd has ever held, so that what was deleted is searched too.
func etcdHistory(t *testing.T, s *h.Server) string {
	t.Helper()
	etcd := s.Etcd.Client(t)
	const end = "/end"
	_, err := etcd.Put(t.Context(), end, "")
	require.NoError(t, err)
	var all strings.Builder
	for batch := range etcd.Watch(t.Context(), "", clientv3.WithPrefix(), clientv3.WithRev(1)) {
		require.NoError(t, batch.Err())
		for _, event := range batch.Events {
			if string(event.GetKv().GetKey()) == end {
				return all.String()
			}
			all.WriteString(string(event.GetKv().GetKey()) + "\n" + string(event.GetKv().GetValue()) + "\n")
		}
	}
	require.FailNow(t, "the watch ended early")
	return ""
}

// findTokens finds tokens and codes without having seen them issued: they are the text whose digest is there too.
func findTokens(text string) (found []string) {
	const length = 43
	all := map[string]bool{}
	for _, run := range regexp.MustCompile(`[\w-]{43,}`).FindAllString(text, -1) {
		for i := range len(run) - length + 1 {
			all[run[i:i+length]] = true
		}
	}
	for candidate := range all {
		if all[opaque.Hash(candidate)] {
			found = append(found, candidate)
		}
	}
	return found
}

// runOtherFlows runs what flows.Run leaves out, and returns the secrets that went by.
func runOtherFlows(t *testing.T, s *h.Server) (secrets []string) {
	t.Helper()
	user, app, v := s.NewUser(t), h.NewApp(t, s, nil), s.NewVisitor(t)
	keep := func(more ...string) { secrets = append(secrets, more...) }
	issued := func(resp h.Response) h.Tokens {
		tokens := h.IssuedTokens(t, resp)
		keep(tokens.Access)
		return tokens
	}

	const mistyped = "mistyped-password"
	s.Do(t, h.Challenge(user, mistyped))
	v.Submit(t, v.Follow(t, v.Get(t, "/account")), "username", user, "password", mistyped)
	loggedIn := v.LogIn(t, "/oauth/token/request", user)
	shown := flows.ShownToken(t, v.Submit(t, v.Follow(t, loggedIn)).Body)
	consent := v.Follow(t, v.LogIn(t, "/oauth/authorize?client_id=asking&response_type=token", user))
	keep(v.Follow(t, v.Submit(t, consent, "approve", "1")).Fragment(t).Get("access_token"))
	keep(mistyped, shown, loggedIn.Cookie("ssn").Value, flows.ShownToken(t, v.Follow(t, h.RequestPersonalToken(t, v, user)).Body))

	code := app.AuthorizeCode(t, user)
	first := issued(app.Redeem(t, code))
	second := issued(app.Refresh(t, first.Refresh))
	issued(app.Refresh(t, second.Refresh))
	app.Refresh(t, first.Refresh)
	keep(code.Location(t).Query().Get("code"), first.ID, first.Refresh, second.Refresh)

	device := app.AuthorizeDevice(t)
	app.AnswerDevice(t, user, device.UserCode, "approve")
	issued(app.Poll(t, device))
	app.AnswerDevice(t, user, device.UserCode, "approve")
	keep(device.DeviceCode, device.UserCode, strings.ReplaceAll(device.UserCode, "-", ""))

	rotated, err := s.Issuer(t, pki.Admin).RotateClientSecret(t.Context(), &issuerv1.RotateClientSecretRequest{Name: app.Name})
	require.NoError(t, err)
	keep(app.Secret, rotated.GetSecret())
	app.Refresh(t, second.Refresh)
	app.Secret = rotated.GetSecret()
	issued(s.Do(t, app.Request("/oauth/token", "grant_type", "client_credentials")))

	// People put secrets in the wrong place.
	(&h.App{Server: s, Name: app.Secret, Secret: app.Name}).Refresh(t, second.Refresh)
	s.Do(t, h.Request{Method: "DELETE", Path: "/oapi/v1/oauthaccesstokens/" + shown, Token: shown})
	s.Do(t, h.Request{Path: "/v1/tokens/" + shown})
	for name, password := range map[string]string{mistyped: "", shown: "x-oauth-basic", second.Refresh: "x", app.Secret: app.Name} {
		require.Equal(t, http.StatusUnauthorized, s.Do(t, h.Challenge(name, password)).Status)
	}
	v = s.NewVisitor(t)
	v.Submit(t, v.Follow(t, v.Get(t, "/account")), "username", mistyped, "password", "")
	return append(secrets, base64.StdEncoding.EncodeToString([]byte(user+":"+h.Password(user))))
}

func TestNoSecretReachesALogOrEtcd(t *testing.T) {
	t.Parallel()
	s := h.StartApart(t, h.Setup{})
	flows.Run(t, s)
	secrets := append(runOtherFlows(t, s), flows.AppSecret, url.QueryEscape(flows.AppSecret), "asking-secret", "resource-server-secret",
		h.Password("admin"), "refresh~", "PRIVATE KEY")
	planted := strings.TrimPrefix(s.Token(t, "admin"), opaque.Prefix)

	places := map[string]string{"etcd": etcdHistory(t, s), "etcd's log": s.Etcd.Log()}
	for part, process := range s.Processes {
		places[string(part)] = process.Log()
	}
	require.Contains(t, places[string(pki.TokenIssuer)], "level=DEBUG")
	var everything strings.Builder
	for place, text := range places {
		everything.WriteString(text + "\n")
		assert.Empty(t, regexp.MustCompile(h.Password(`user-\w{8}`)).FindString(text), place)
		for _, secret := range secrets {
			assert.Equal(t, -1, strings.Index(text, strings.TrimPrefix(secret, opaque.Prefix)), "%s holds %q", place, secret)
		}
	}
	assert.Equal(t, []string{planted}, findTokens(everything.String()+planted), "only the one that shows that the search works")
}
