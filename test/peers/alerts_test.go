//go:build peers

package peers

import (
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	h "github.com/sekisho/sekisho/test/internal/harness"
)

func TestTheAlertsPassTheirRuleTests(t *testing.T) {
	t.Parallel()
	deploy := filepath.Join(h.Root(), "deploy")
	result := h.Command{Path: "promtool", Args: []string{"test", "rules", "alerts_test.yaml"}, Dir: deploy}.Run(t)
	require.Zero(t, result.Code, result.Stdout+result.Stderr)

	tests := h.ReadFile(t, filepath.Join(deploy, "alerts_test.yaml"))
	alerts := regexp.MustCompile(`- alert: (\w+)`).FindAllStringSubmatch(h.ReadFile(t, filepath.Join(deploy, "alerts.yaml")), -1)
	require.NotEmpty(t, alerts)
	for _, alert := range alerts {
		assert.Regexp(t, `alertname: `+alert[1]+`\s+eval_time: \w+\s+exp_alerts:\s+- `, tests, "no test makes it fire")
		assert.Regexp(t, `alertname: `+alert[1]+`, eval_time: \w+, exp_alerts: \[\]`, tests, "no test keeps it quiet")
	}
}
