package cli

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestLoginByDevice(t *testing.T) {
	t.Parallel()
	s := h.StartApart(t, h.Setup{})
	cli := h.CLI(t)
	cli.Env = []string{"HOME=" + t.TempDir(), "XDG_CONFIG_HOME="}
	login := cli.With("login", s.URL, "--certificate-authority", s.Dir.Serving().CA, "--device").Start(t)
	login.AwaitLog(t, s.URL+"/device")
	code := regexp.MustCompile(`[A-Z]{4}-[A-Z]{4}`).FindString(login.Log())

	v := s.NewVisitor(t)
	typed := strings.ToLower(strings.ReplaceAll(code, "-", ""))
	question := v.Submit(t, v.Follow(t, v.LogIn(t, "/device", "admin")), "user_code", typed)
	assert.Contains(t, question.Body, "shows "+code, "as the device shows it, not as it was typed")
	v.Submit(t, question, "approve", "1")
	require.Zero(t, login.Wait())
	assert.Contains(t, cli.With("whoami").Output(t), "admin")
}
