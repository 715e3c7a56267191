package flows

import (
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// TokenName works out a token's stored name as "oc logout" does.
func TokenName(token string) string {
	sum := sha256.Sum256([]byte(strings.TrimPrefix(token, "sha256~")))
	return "sha256~" + base64.RawURLEncoding.EncodeToString(sum[:])
}

// DeleteToken is the request with which one token deletes another, or itself.
func DeleteToken(token, as string) h.Request {
	return h.Request{
		Method: http.MethodDelete,
		Path:   "/apis/oauth.openshift.io/v1/oauthaccesstokens/" + TokenName(token),
		Token:  as,
	}
}

func selfAndLogout(t *testing.T, s *h.Server) {
	user := s.NewUser(t)
	token := s.Token(t, user)
	narrow := s.Token(t, user, "scope", "user:check-access")
	stranger := s.Token(t, s.NewUser(t))
	self := s.Self(t, token)
	assert.Equal(t, "User", self.Kind)
	assert.Equal(t, "user.openshift.io/v1", self.APIVersion)
	assert.Equal(t, user, self.Metadata.Name)
	assert.Equal(t, []string{"htpasswd:" + user}, self.Identities)
	assert.Equal(t, []string{"system:authenticated", "system:authenticated:oauth"}, self.Groups)
	legacy := h.Decode[h.User](t, s.Do(t, h.Request{Path: "/oapi/v1/users/~", Token: token}), http.StatusOK)
	assert.Equal(t, "v1", legacy.APIVersion)
	assert.Equal(t, self.Metadata.UID, legacy.Metadata.UID)

	assert.Equal(t, http.StatusUnauthorized, s.Do(t, h.Request{Path: h.SelfPath}).Status)
	assert.Equal(t, http.StatusForbidden, s.Do(t, h.Request{Path: h.SelfPath, Token: narrow}).Status)
	assert.Equal(t, http.StatusNotFound,
		s.Do(t, h.Request{Path: "/apis/project.openshift.io/v1/projects", Token: token}).Status)

	assert.Equal(t, http.StatusNotFound, s.Do(t, DeleteToken(token, stranger)).Status)
	assert.Equal(t, http.StatusForbidden, s.Do(t, DeleteToken(token, narrow)).Status)
	for _, own := range []string{narrow, token} {
		assert.True(t, s.Accepts(t, own))
		assert.Equal(t, http.StatusOK, s.Do(t, DeleteToken(own, own)).Status)
		assert.Equal(t, http.StatusUnauthorized, s.Do(t, h.Request{Path: h.SelfPath, Token: own}).Status)
	}
}

func userAgents(t *testing.T, s *h.Server) {
	user := s.NewUser(t)
	token := s.Token(t, user)
	spare := s.Token(t, user)
	as := func(agent string, req h.Request) h.Response {
		req.Header = map[string]string{"User-Agent": agent}
		return s.Do(t, req)
	}
	self := h.Request{Path: h.SelfPath, Token: token}
	assert.JSONEq(t, `{"kind":"Status","apiVersion":"v1","metadata":{},"status":"Failure",
		"message":"Your client is too old.","reason":"Forbidden","details":{},"code":403}`,
		as("ancient/1.0", self).Body)
	assert.Equal(t, http.StatusOK, as("reader/1.0", self).Status)
	write := as("reader/1.0", DeleteToken(spare, token))
	assert.Equal(t, http.StatusForbidden, write.Status)
	assert.Contains(t, write.Body, "This client may only read.")
	assert.True(t, s.Accepts(t, spare))

	assert.Equal(t, http.StatusUnauthorized, as("ancient/1.0", h.Request{Path: h.SelfPath, Token: "bad"}).Status)
	login := as("ancient/1.0", h.Challenge(user, h.Password(user)))
	assert.NotEmpty(t, login.Fragment(t).Get("access_token"), "OAuth routes are not filtered")
	withCertificate := h.Request{Path: h.SelfPath, Client: s.HTTP(t, s.Certificate(t, pki.Admin))}
	assert.Equal(t, http.StatusOK, as("ancient/1.0", withCertificate).Status)
	assert.Equal(t, http.StatusOK, as("ancient/1.0", DeleteToken(token, token)).Status, "nothing stops a logout")
}

func htpasswdEdits(t *testing.T, s *h.Server) {
	before, err := os.ReadFile(s.UsersFile())
	require.NoError(t, err)
	user := s.NewUser(t)
	token := s.Token(t, user)
	require.NoError(t, os.WriteFile(s.UsersFile(), before, 0o600))
	assert.Equal(t, http.StatusUnauthorized, s.Do(t, h.Challenge(user, h.Password(user))).Status)
	assert.True(t, s.Accepts(t, token), "a token outlives its password")
}

func failedMappings(t *testing.T, s *h.Server) {
	mapper := s.Mapper(t)
	ctx := t.Context()
	refusal := func(user string) string {
		resp := s.Do(t, h.Challenge(user, h.Password(user)))
		assert.Equal(t, http.StatusUnauthorized, resp.Status)
		assert.Empty(t, resp.Header.Get("WWW-Authenticate"), "with a challenge, oc would not print the reason")
		return resp.Body
	}
	taken := s.NewUser(t)
	_, err := mapper.CreateUser(ctx, &mapperv1.CreateUserRequest{User: &mapperv1.User{
		Metadata:   &commonv1.ObjectMeta{Name: taken},
		Identities: []string{"ldap:" + taken},
	}})
	require.NoError(t, err)
	assert.Contains(t, refusal(taken), "belongs to another identity")

	user := s.NewUser(t)
	first := s.Token(t, user)
	uid := s.Self(t, first).Metadata.UID
	_, err = mapper.DisableUser(ctx, &mapperv1.DisableUserRequest{Name: user})
	require.NoError(t, err)
	assert.Contains(t, refusal(user), "disabled")
	assert.False(t, s.Accepts(t, first))

	_, err = mapper.DeleteUser(ctx, &mapperv1.DeleteUserRequest{Name: user})
	require.NoError(t, err)
	assert.NotEqual(t, uid, s.Self(t, s.Token(t, user)).Metadata.UID)
	assert.False(t, s.Accepts(t, first))
}

func ocLogin(t *testing.T, s *h.Server) {
	oc := h.OC(t)
	user := s.NewUser(t)
	refused := s.OCLogin(oc).With("-u", user, "-p", "wrong").Run(t)
	assert.Equal(t, 1, refused.Code)
	assert.Contains(t, refused.Stdout+refused.Stderr, "401")

	assert.Contains(t, s.OCLogin(oc).With("-u", user, "-p", h.Password(user)).Output(t), "Login successful")
	assert.Equal(t, user+"\n", oc.With("whoami").Output(t))
	token := strings.TrimSpace(oc.With("whoami", "-t").Output(t))
	assert.True(t, s.Accepts(t, token))
	oc.With("logout").Output(t)
	assert.False(t, s.Accepts(t, token))

	s.OCLogin(oc).With("--token", token).Fails(t, 1, "invalid or expired")
	s.OCLogin(oc).With("--token", s.Token(t, user)).Output(t)
	assert.Equal(t, user+"\n", oc.With("whoami").Output(t))
}
