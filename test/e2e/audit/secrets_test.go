package audit

import (
	"encoding/base64"
	"net/http"
	"net/url"
	"regexp"
	"slices"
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

// findTokens finds tokens and codes in a text without knowing what was issued. etcd holds the digest of each, so a
// token is any run of characters whose digest is in the text too.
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

// mistyped is a wrong password.
const mistyped = "mistyped-password"

// runBrowserFlows uses the pages that flows.Run leaves out, and returns the secrets that it handled.
func runBrowserFlows(t *testing.T, s *h.Server) []string {
	t.Helper()
	user := s.NewUser(t)
	v := s.NewVisitor(t)
	require.Equal(t, http.StatusUnauthorized, s.Do(t, h.Challenge(user, mistyped)).Status)
	refused := v.Submit(t, v.Follow(t, v.Get(t, "/account")), "username", user, "password", mistyped)
	require.Equal(t, "access_denied", refused.Location(t).Query().Get("reason"))

	login := v.LogIn(t, "/oauth/token/request", user)
	shown := flows.ShownToken(t, v.Submit(t, v.Follow(t, login)).Body)
	consent := v.Follow(t, v.LogIn(t, "/oauth/authorize?client_id=asking&response_type=token", user))
	approved := v.Follow(t, v.Submit(t, consent, "approve", "1")).Fragment(t).Get("access_token")
	personal := flows.ShownToken(t, v.Follow(t, h.RequestPersonalToken(t, v, user)).Body)
	basic := base64.StdEncoding.EncodeToString([]byte(user + ":" + h.Password(user)))
	return []string{mistyped, shown, approved, personal, basic, login.Cookie("ssn").Value}
}

// runClientFlows uses the grants that flows.Run leaves out, and returns the secrets that it handled.
func runClientFlows(t *testing.T, s *h.Server) []string {
	t.Helper()
	user := s.NewUser(t)
	app := h.NewApp(t, s, nil)

	code := app.AuthorizeCode(t, user)
	first := h.IssuedTokens(t, app.Redeem(t, code))
	second := h.IssuedTokens(t, app.Refresh(t, first.Refresh))
	third := h.IssuedTokens(t, app.Refresh(t, second.Refresh))
	require.Equal(t, "invalid_grant", app.Refresh(t, first.Refresh).OAuthError(t, http.StatusBadRequest))

	device := app.AuthorizeDevice(t)
	require.Equal(t, http.StatusOK, app.AnswerDevice(t, user, device.UserCode, "approve").Status)
	forDevice := h.IssuedTokens(t, app.Poll(t, device))
	require.Contains(t, app.AnswerDevice(t, user, device.UserCode, "approve").Body, "No device is waiting")

	oldSecret := app.Secret
	rotate := &issuerv1.RotateClientSecretRequest{Name: app.Name}
	rotated, err := s.Issuer(t, pki.Admin).RotateClientSecret(t.Context(), rotate)
	require.NoError(t, err)
	require.Equal(t, "invalid_client", app.Refresh(t, second.Refresh).OAuthError(t, http.StatusUnauthorized))
	app.Secret = rotated.GetSecret()
	forClient := h.IssuedTokens(t, s.Do(t, app.Request("/oauth/token", "grant_type", "client_credentials")))

	return []string{
		code.Location(t).Query().Get("code"),
		first.Access, first.Refresh, first.ID,
		second.Access, second.Refresh,
		third.Access, third.Refresh,
		device.DeviceCode, device.UserCode, strings.ReplaceAll(device.UserCode, "-", ""), forDevice.Access,
		oldSecret, app.Secret, forClient.Access,
	}
}

// misplaceSecrets sends secrets where names belong, as people do by mistake. It returns those secrets.
func misplaceSecrets(t *testing.T, s *h.Server) []string {
	t.Helper()
	user := s.NewUser(t)
	app := h.NewApp(t, s, nil)
	token := s.Token(t, user)
	refresh := h.IssuedTokens(t, app.Redeem(t, app.AuthorizeCode(t, user))).Refresh

	swapped := h.App{Server: s, Name: app.Secret, Secret: app.Name}
	require.Equal(t, "invalid_client", swapped.Refresh(t, refresh).OAuthError(t, http.StatusUnauthorized))
	asName := h.Request{Method: http.MethodDelete, Path: "/oapi/v1/oauthaccesstokens/" + token, Token: token}
	require.Equal(t, http.StatusNotFound, s.Do(t, asName).Status)
	require.Equal(t, http.StatusUnauthorized, s.Do(t, h.Request{Path: "/v1/tokens/" + token}).Status)
	passwords := map[string]string{mistyped: "", token: "x-oauth-basic", refresh: "x", app.Secret: app.Name}
	for name, password := range passwords {
		require.Equal(t, http.StatusUnauthorized, s.Do(t, h.Challenge(name, password)).Status)
	}
	v := s.NewVisitor(t)
	refused := v.Submit(t, v.Follow(t, v.Get(t, "/account")), "username", mistyped, "password", "")
	require.Equal(t, "access_denied", refused.Location(t).Query().Get("reason"))
	return []string{mistyped, token, refresh, app.Secret}
}

func TestNoSecretReachesALogOrEtcd(t *testing.T) {
	t.Parallel()
	s := h.StartApart(t, h.Setup{})
	flows.Run(t, s)
	configured := []string{
		flows.AppSecret, url.QueryEscape(flows.AppSecret), "asking-secret", "resource-server-secret", h.Password("admin"),
	}
	// Every refresh token starts with the first, and every key in PEM has the second.
	markers := []string{"refresh~", "PRIVATE KEY"}
	secrets := slices.Concat(configured, markers, runBrowserFlows(t, s), runClientFlows(t, s), misplaceSecrets(t, s))
	// This token is added to the text below, to show that findTokens works.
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
			// NotContains would print all of the text.
			position := strings.Index(text, strings.TrimPrefix(secret, opaque.Prefix))
			assert.Equal(t, -1, position, "%s holds %q", place, secret)
		}
	}
	assert.Equal(t, []string{planted}, findTokens(everything.String()+planted))
}
