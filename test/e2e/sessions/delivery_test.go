package sessions

import (
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/pki"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// startReplicas runs two processes on one etcd, each with a gateway and a token-issuer.
func startReplicas(t *testing.T) (first, second *h.Server) {
	t.Helper()
	etcd := h.NewEtcd(t)
	first = h.Prepare(t, h.Setup{Config: singleSignOn}, fmt.Sprintf("sekisho: {etcd: {endpoints: [%q]}}", etcd.URL))
	first.Etcd = etcd.Start(t, first.Dir)
	second = &h.Server{URL: "https://" + h.Address(t), Dir: first.Dir, Etcd: etcd}
	for _, s := range []*h.Server{first, second} {
		address := h.Address(t)
		s.GRPC = map[pki.Role]string{pki.TokenIssuer: address, pki.IdentityMapper: address}
		s.Processes = map[pki.Role]*h.Process{pki.Gateway: s.Serve(t, "--listen", s.Address(), "--grpc-listen", address).Start(t)}
		s.AwaitReady(t)
	}
	return first, second
}

func awaitEmptyQueue(t *testing.T, s *h.Server, client *app) {
	t.Helper()
	h.Await(t, "the client's queue to empty", func() bool {
		for key := range s.Etcd.Dump(t) {
			if strings.Contains(key, "/logout-notices/"+client.Name+"/") {
				return false
			}
		}
		return true
	})
}

func answer(status int) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }
}

func TestReplicas(t *testing.T) {
	t.Parallel()
	first, second := startReplicas(t)
	// logInAndOut returns the ID of the session.
	logInAndOut := func(t *testing.T, apps ...*app) (sid string) {
		t.Helper()
		v := first.NewVisitor(t)
		user := first.NewUser(t)
		for _, a := range apps {
			sid = a.logIn(t, v, user).sid
		}
		logOut(t, v)
		return sid
	}

	t.Run("a logout ends every copy of the cookie, and the client is told once", func(t *testing.T) {
		wiki := newApp(t, first, httptest.NewServer)
		v := first.NewVisitor(t)
		user := first.NewUser(t)
		copied := v.LogIn(t, wiki.authorizePath(), user).Cookie("ssn")
		held := wiki.logIn(t, v, user)
		require.True(t, wiki.acceptsCookie(t, first, copied))
		require.True(t, wiki.acceptsCookie(t, second, copied))

		logOut(t, h.Visitor{Server: second, Client: v.Client})
		assert.False(t, wiki.acceptsCookie(t, first, copied))
		assert.False(t, wiki.acceptsCookie(t, second, copied))
		wiki.awaitLogout(t, held.sid)
		awaitEmptyQueue(t, first, wiki)
		assert.Equal(t, 1, wiki.attemptCount())
	})

	t.Run("a client that hangs delays nothing else", func(t *testing.T) {
		hanging := newApp(t, first, httptest.NewServer)
		hanging.answerWith(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
		wiki := newApp(t, first, httptest.NewServer)
		// These are more than both replicas post to one client at a time.
		var sids []string
		for range 20 {
			sids = append(sids, logInAndOut(t, hanging, wiki))
		}
		for _, sid := range sids {
			wiki.awaitLogout(t, sid)
		}
		hanging.answerWith(nil)
		hanging.server.CloseClientConnections()
		for _, sid := range sids {
			hanging.awaitLogout(t, sid)
		}
	})

	t.Run("a refusal is final, and a redirect is not followed", func(t *testing.T) {
		refusing := newApp(t, first, httptest.NewServer)
		refusing.answerWith(answer(http.StatusBadRequest))
		elsewhere := newApp(t, first, httptest.NewServer)
		moved := newApp(t, first, httptest.NewServer)
		moved.answerWith(http.RedirectHandler(elsewhere.server.URL, http.StatusTemporaryRedirect).ServeHTTP)
		sid := logInAndOut(t, refusing, moved)

		h.Await(t, "a second attempt", func() bool { return moved.attemptCount() > 1 })
		assert.Zero(t, elsewhere.attemptCount())
		awaitEmptyQueue(t, first, refusing)
		assert.Equal(t, 1, refusing.attemptCount())
		moved.answerWith(nil)
		moved.awaitLogout(t, sid)
	})

	t.Run("a client that is deleted is not tried again", func(t *testing.T) {
		wiki := newApp(t, first, httptest.NewServer)
		wiki.answerWith(answer(http.StatusServiceUnavailable))
		logInAndOut(t, wiki)
		h.CLI(t, "clients", "delete", wiki.Name, "--data-dir", string(first.Dir)).Output(t)
		awaitEmptyQueue(t, first, wiki)
	})

	t.Run("retries outlast every replica", func(t *testing.T) {
		wiki := newApp(t, first, httptest.NewServer)
		wiki.answerWith(answer(http.StatusServiceUnavailable))
		sid := logInAndOut(t, wiki)
		h.Await(t, "a failed attempt", func() bool {
			return strings.Contains(first.Gateway().Log()+second.Gateway().Log(), "session="+sid+" attempt=1")
		})
		first.Gateway().Kill()
		second.Gateway().Kill()
		wiki.answerWith(nil)
		second.Gateway().Start(t)
		wiki.awaitLogout(t, sid)
	})
}

func TestAClientBehindAPrivateCA(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Setup{})
	wiki := newApp(t, s, httptest.NewTLSServer)
	v := s.NewVisitor(t)
	held := wiki.logIn(t, v, s.NewUser(t))
	logOut(t, v)
	s.Gateway().AwaitLog(t, "certificate signed by unknown authority")
	require.Zero(t, wiki.attemptCount())

	s.WriteFile(t, "apps.crt", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: wiki.server.Certificate().Raw})))
	s.Reconfigure(t, "sekisho: {backchannelLogoutCA: apps.crt}")
	wiki.awaitLogout(t, held.sid)
}

func TestAReplicaWhoseConfigIsBehindLosesNoNotice(t *testing.T) {
	t.Parallel()
	wiki := &app{}
	server := httptest.NewServer(wiki)
	t.Cleanup(server.Close)
	configWith := func(logoutURI string) string {
		const config = "sekisho: {clients: [{name: wiki, secret: wiki-secret, redirectURIs: [%q], backchannelLogoutURI: %q}]}"
		return fmt.Sprintf(config, redirectURI, logoutURI)
	}
	s := h.Start(t, h.Setup{Config: configWith(server.URL)})
	wiki.App = &h.App{Server: s, Name: "wiki", Secret: "wiki-secret"}
	v := s.NewVisitor(t)
	held := wiki.logIn(t, v, s.NewUser(t))

	s.Reconfigure(t, configWith(""))
	logOut(t, v)
	s.Gateway().AwaitLog(t, "config has no backchannelLogoutURI")
	s.Reconfigure(t, configWith(server.URL))
	wiki.awaitLogout(t, held.sid)
}
