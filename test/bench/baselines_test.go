//go:build bench

package bench

import (
	"crypto/rand"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/datadir"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// TestMain lets this program also be the bare server, so that the floor has a process of its own as the others do.
func TestMain(m *testing.M) {
	if address := os.Getenv("BARE_ADDRESS"); address != "" {
		keys := datadir.Dir(os.Getenv("BARE_DIR")).Serving()
		handler := func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.WriteString(w, `{"active":true,"token":"`+r.FormValue("token")+`"}`)
		}
		log.Fatal(http.ListenAndServeTLS(address, keys.Cert(), keys.Key(), http.HandlerFunc(handler)))
	}
	m.Run()
}

func measureBareHandler(t *testing.T, dir datadir.Dir) result {
	t.Helper()
	address := h.Address(t)
	bare := h.Command{Path: os.Args[0], Env: []string{"BARE_ADDRESS=" + address, "BARE_DIR=" + string(dir)}}.Start(t)
	defer bare.Kill()
	bare.AwaitPort(t, address)
	connect := introspect(t, address, "/", "none", []issuedToken{{token: "any", marker: "any"}})
	return load{watched: map[string]*h.Process{"server": bare}}.run(t, connect)
}

func measureEtcdPuts(t *testing.T, etcd *h.Etcd) result {
	t.Helper()
	client := etcd.Client(t)
	value := strings.Repeat("x", 250)
	return load{watched: map[string]*h.Process{"etcd": etcd.Process}}.run(t, func() worker {
		return func(int) error {
			_, err := client.Put(t.Context(), "/floor/"+rand.Text(), value)
			return err
		}
	})
}

// dex is Dex on the same etcd, with the same TLS, and a connector that hashes no password.
type dex struct {
	server
	address string
}

func startDex(t *testing.T, dir datadir.Dir, etcd *h.Etcd, algorithm string) dex {
	t.Helper()
	d := dex{address: h.Address(t)}
	serving := dir.Serving()
	keys := etcd.ClientFiles()
	file := filepath.Join(t.TempDir(), "dex.yaml")
	config := fmt.Appendf(nil, `
issuer: https://%[1]s
web: {https: %[1]q, tlsCert: %[2]q, tlsKey: %[3]q}
storage:
  type: etcd
  config: {endpoints: [%[4]q], namespace: /%[5]s/, ssl: {caFile: %[6]q, certFile: %[7]q, keyFile: %[8]q}}
signer: {type: local, config: {keysRotationPeriod: 6h, algorithm: %[9]s}}
oauth2: {passwordConnector: mock, skipApprovalScreen: true}
staticClients: [{id: app, name: app, secret: secret, redirectURIs: ["https://app.example/callback"]}]
connectors: [{type: mockPassword, id: mock, name: mock, config: {username: user, password: password}}]
`, d.address, serving.Cert(), serving.Key(), etcd.URL, h.Unique("dex"), keys.CA, keys.Cert(), keys.Key(), algorithm)
	require.NoError(t, os.WriteFile(file, config, 0o600))
	process := h.Command{Path: os.Getenv("DEX"), Args: []string{"serve", file}}.Start(t)
	process.AwaitPort(t, d.address)
	d.server = server{name: "Dex, " + algorithm, watched: map[string]*h.Process{"dex": process, "etcd": etcd.Process}}
	return d
}

// logIn uses the password grant, which is Dex's shortest way to a token.
func (d dex) logIn(t *testing.T, keep []issuedToken) func() worker {
	t.Helper()
	return func() worker {
		w := dialHTTP(t, d.address)
		return func(n int) error {
			const form = "grant_type=password&username=user&password=password&scope=openid"
			resp, err := w.send("/token", basic("app", "secret"), form, http.StatusOK)
			if err != nil {
				return err
			}
			token, err := between(string(resp.body), `"access_token":"`, `"`)
			if err != nil {
				return err
			}
			if n < len(keep) {
				keep[n] = issuedToken{token: token, marker: `"client_id":"app"`}
			}
			return nil
		}
	}
}
