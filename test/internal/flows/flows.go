// Package flows holds the end-to-end tests that must pass however Sekisho is run: in one process, in five, or
// on Compose. They share a server, so each makes its own users.
package flows

import (
	"testing"

	"github.com/sekisho/sekisho/test/internal/harness"
)

// Run runs them all against a server with the base config.
func Run(t *testing.T, s *harness.Server) {
	t.Helper()
	flows := map[string]func(*testing.T, *harness.Server){
		"metadata":               metadata,
		"challenge":              challenge,
		"code with PKCE":         codeFlow,
		"racing redemptions":     racingRedemptions,
		"authorization errors":   authorizationErrors,
		"token endpoint errors":  tokenErrors,
		"malformed requests":     malformedRequests,
		"lifetimes":              lifetimes,
		"introspect and revoke":  introspectAndRevoke,
		"self and logout":        selfAndLogout,
		"user agents":            userAgents,
		"htpasswd edits":         htpasswdEdits,
		"failed mappings":        failedMappings,
		"review over gRPC":       reviewOverGRPC,
		"health and reflection":  healthAndReflection,
		"who may call each RPC":  callerMatrix,
		"oc login and oc logout": ocLogin,
	}
	for name, flow := range flows {
		t.Run(name, func(t *testing.T) { flow(t, s) })
	}
}
