package cli

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"k8s.io/client-go/rest"
	clientcmdapi "k8s.io/client-go/tools/clientcmd/api"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

// execInfo is the environment variable with which kubectl tells a credential plugin what it wants.
func execInfo(version string, interactive bool) string {
	const info = `{"apiVersion":"client.authentication.k8s.io/%s","kind":"ExecCredential","spec":{"interactive":%t}}`
	return "KUBERNETES_EXEC_INFO=" + fmt.Sprintf(info, version, interactive)
}

// kubeClient is client-go's HTTP client, with "sekisho credential" as its credential plugin.
func kubeClient(p shell, s *h.Server, version string) *http.Client {
	p.t.Helper()
	plugin := &clientcmdapi.ExecConfig{
		APIVersion:         "client.authentication.k8s.io/" + version,
		InteractiveMode:    clientcmdapi.NeverExecInteractiveMode,
		Command:            p.Path,
		Args:               []string{"credential", "--server", s.URL},
		ProvideClusterInfo: true,
	}
	for _, variable := range p.Env {
		name, value, _ := strings.Cut(variable, "=")
		plugin.Env = append(plugin.Env, clientcmdapi.ExecEnvVar{Name: name, Value: value})
	}
	client, err := rest.HTTPClientFor(&rest.Config{
		Host:            s.URL,
		TLSClientConfig: rest.TLSClientConfig{CAFile: s.Dir.Serving().CA},
		ExecProvider:    plugin,
	})
	require.NoError(p.t, err)
	return client
}

func testExecPlugin(t *testing.T, s *h.Server) {
	t.Helper()
	user := s.NewUser(t)
	p := loggedInShell(t, s, user)
	for _, version := range []string{"v1", "v1beta1"} {
		self := s.Do(t, h.Request{Path: h.SelfPath, Client: kubeClient(p, s, version)})
		assert.Equal(t, user, h.Decode[h.User](t, self, http.StatusOK).Metadata.Name)
	}
	resp, err := kubeClient(newShell(t), s, "v1").Get(s.URL + h.SelfPath)
	if err == nil {
		defer resp.Body.Close()
	}
	require.ErrorContains(t, err, "exit code 3")

	p.fails(2, `"server" not set`, "credential")
	p.fails(3, `not made as "admin"`, "credential", "--server", s.URL, "-u", "admin")
	p.env(execInfo("v1alpha1", false)).fails(1, "set exec.apiVersion", "credential", "--server", s.URL)
}

func testExecPluginLogsInAgain(t *testing.T, s *h.Server) {
	t.Helper()
	user := s.NewUser(t)
	p := loggedInShell(t, s, user).typing(h.Password(user))
	p.ok("users", "revoke-tokens", user)
	p.env(execInfo("v1", false)).fails(3, "sekisho login", "credential", "--server", s.URL)

	var credential struct {
		Status struct {
			Token               string
			ExpirationTimestamp time.Time
		}
	}
	output := p.env(execInfo("v1", true)).ok("credential", "--server", s.URL)
	require.NoError(t, json.Unmarshal([]byte(output), &credential))
	assert.Equal(t, user, s.Self(t, credential.Status.Token).Metadata.Name)
	assert.WithinDuration(t, time.Now().Add(24*time.Hour), credential.Status.ExpirationTimestamp, time.Hour)
	assert.Equal(t, credential.Status.Token, p.token())
}
