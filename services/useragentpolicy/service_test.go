package useragentpolicy

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/config"
	policyv1 "github.com/sekisho/sekisho/proto/sekisho/useragentpolicy/v1"
)

func TestCheckUserAgent(t *testing.T) {
	const (
		required = "requiredClients: [{regex: '^oc/', httpVerbs: [POST]}, {regex: '.*', httpVerbs: [GET]}],"
		denied   = "deniedClients: [{regex: v3, httpVerbs: [POST], rejectionMessage: upgrade}, {regex: 'v3|^$'}],"
		fallback = "defaultRejectionMessage: ask us"
	)
	tests := []struct {
		rules, verb, agent string
		wantRule           string
		// wantMessage is empty if the request is allowed.
		wantMessage string
	}{
		{verb: "POST", agent: ""},
		{rules: required, verb: "POST", agent: "oc/v4", wantRule: "requiredClients[0]"},
		{rules: required, verb: "GET", agent: "curl", wantRule: "requiredClients[1]"},
		{rules: required, verb: "POST", agent: "curl", wantRule: "requiredClients", wantMessage: builtInMessage},
		{rules: required, verb: "post", agent: "oc/v4", wantRule: "requiredClients", wantMessage: builtInMessage},
		{
			rules:       required + fallback,
			verb:        "DELETE",
			agent:       "oc/v4",
			wantRule:    "requiredClients",
			wantMessage: "ask us",
		},
		{rules: denied, verb: "POST", agent: "oc/v4"},
		{rules: denied, verb: "GET", agent: "", wantRule: "deniedClients[1]", wantMessage: builtInMessage},
		{
			rules:       denied + fallback,
			verb:        "PATCH",
			agent:       "oc/v3.11",
			wantRule:    "deniedClients[1]",
			wantMessage: "ask us",
		},
		{
			rules:       required + denied + fallback,
			verb:        "POST",
			agent:       "oc/v3.11",
			wantRule:    "deniedClients[0]",
			wantMessage: "upgrade",
		},
		{
			rules:       required + denied + fallback,
			verb:        "POST",
			agent:       "kubectl/v3",
			wantRule:    "requiredClients",
			wantMessage: "ask us",
		},
	}
	var service Service // The cases share it, so each one also tests a reload.
	for _, test := range tests {
		text := "policyConfig: {userAgentMatchingConfig: {" + test.rules + "}}"
		cfg, err := config.Parse("c.yaml", []byte(text), nil)
		require.NoError(t, err)
		apply, err := service.Prepare(cfg)
		require.NoError(t, err)
		apply()

		req := &policyv1.CheckUserAgentRequest{Verb: test.verb, UserAgent: test.agent}
		got, err := service.CheckUserAgent(t.Context(), req)
		require.NoError(t, err)
		assert.Equal(t, test.wantMessage == "", got.GetAllowed(), test)
		assert.Equal(t, test.wantRule, got.GetRule(), test)
		assert.Equal(t, test.wantMessage, got.GetMessage(), test)
	}
}
