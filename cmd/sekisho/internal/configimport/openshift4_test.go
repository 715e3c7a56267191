package configimport

import (
	"encoding/base64"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/sekisho/sekisho/internal/config"
)

func TestOAuthResourceKeepsIdentityNames(t *testing.T) {
	result, cfg := mustImport(t, files{"in": sample(t, "oauth.yaml")})
	assertProviders(t, `
- {name: local, challenge: true, login: true,
   provider: {kind: HTPasswdPasswordIdentityProvider, file: local.htpasswd}}
- {name: corp, challenge: true, login: true, mappingMethod: lookup,
   provider: {kind: LDAPPasswordIdentityProvider, idEncoding: openshift4, url: "ldap://localhost/dc=test?uid",
     insecure: false, bindDN: cn=svc, bindPassword: {file: corp-bindPassword}, attributes: {id: [dn]}}}
- {name: cloud, challenge: true, login: true,
   provider: {kind: KeystonePasswordIdentityProvider, url: "https://localhost:5000", domainName: default,
     useKeystoneIdentity: true}}
- {name: remote, challenge: true, login: true,
   provider: {kind: BasicAuthPasswordIdentityProvider, url: "https://localhost/check"}}
- {name: hub, challenge: false, login: true,
   provider: {kind: GitHubIdentityProvider, clientID: hub, clientSecret: {file: hub-clientSecret},
     hostname: localhost, organizations: [acme]}}
- {name: lab, challenge: true, login: true,
   provider: {kind: GitLabIdentityProvider, url: "https://localhost", clientID: lab,
     clientSecret: {file: lab-clientSecret}, legacy: false}}
- {name: mail, challenge: false, login: true,
   provider: {kind: GoogleIdentityProvider, clientID: mail, clientSecret: {file: mail-clientSecret},
     hostedDomain: example.test}}
- {name: sso, challenge: false, login: true,
   provider: {kind: OpenIDIdentityProvider, clientID: sso, clientSecret: {file: sso-clientSecret},
     issuer: "https://localhost/realm", claims: {id: [sub], preferredUsername: [nick], groups: [roles]},
     groupPrefix: ""}}`)
	assert.Equal(t, "hush-bind\n", written(t, "corp-bindPassword"))
	assert.Equal(t, "hush-client\n", written(t, "sso-clientSecret"))
	assert.Equal(t, config.Token{
		AccessTokenMaxAgeSeconds:            7200,
		AuthorizeTokenMaxAgeSeconds:         300,
		AccessTokenInactivityTimeoutSeconds: 5400,
	}, cfg.OAuth.Token)
	for _, note := range []string{
		"bindPassword: ended in a line break",
		`Secret "shared" is not carried over`,
		"challenge: is false",
	} {
		assert.Contains(t, result.Notes.Error(), note)
	}
}

func TestJSONInSeveralFiles(t *testing.T) {
	certificate, key := keyPair(t)
	encode := func(text string) string { return base64.StdEncoding.EncodeToString([]byte(text)) }
	result, cfg := mustImport(t, files{
		"in": `{"kind": "OAuth", "spec": {
	"templates": {"error": {"name": "s"}, "login": {"name": ""}},
	"tokenConfig": {"accessTokenInactivityTimeoutSeconds": 600},
	"identityProviders": [
		{"name": "proxy", "type": "RequestHeader", "requestHeader": {"ca": {"name": "ca"}, "headers": ["X-User"],
			"challengeURL": "", "loginURL": "https://localhost/authorize?${query}"}},
		{"name": "remote", "type": "BasicAuth", "basicAuth": {"url": "https://localhost", "ca": {"name": "ca"},
			"tlsClientCert": {"name": "s"}, "tlsClientKey": {"name": "s"}}}]}}`,
		"more": fmt.Sprintf(`{"kind": "SecretList", "items": [{"metadata": {"name": "s"},
	"data": {"tls.crt": %q, "tls.key": %q, "errors.html": %q}}]
}
{"kind": "ConfigMap", "metadata": {"name": "ca"}, "data": {"ca.crt": %q}}`,
			encode(certificate), encode(key), encode("\xff\xfeh\x00i\x00"), certificate),
	}, "more")
	assertProviders(t, `
- {name: proxy, challenge: false, login: true,
   provider: {kind: RequestHeaderIdentityProvider, clientCA: proxy-ca.crt, headers: [X-User],
     loginURL: "https://localhost/authorize?${query}"}}
- {name: remote, challenge: true, login: true,
   provider: {kind: BasicAuthPasswordIdentityProvider, url: "https://localhost", ca: remote-ca.crt,
     certFile: remote-client.crt, keyFile: remote-client.key}}`)
	assert.Equal(t, "hi", written(t, "error.html"))
	assert.Zero(t, cfg.OAuth.Token.AccessTokenInactivityTimeoutSeconds)
	assert.Contains(t, result.Notes.Error(), "in:3: accessTokenInactivityTimeoutSeconds: is not carried over")
}

func TestBadResources(t *testing.T) {
	const (
		start  = "kind: OAuth\nspec:\n  identityProviders:\n  - name: p\n"
		hub    = start + "    type: GitHub\n    github:\n      clientID: a\n      clientSecret: {name: s}\n"
		secret = "---\nkind: Secret\nmetadata: {name: s}\n"
		good   = secret + "stringData: {clientSecret: hush}\n"
	)
	assertRefused(t, []refusal{
		{input: hub, want: `in:8: clientSecret: Secret "s" of openshift-config is not among the files`},
		{input: hub + secret + "data: {other: hush}", want: `has no key "clientSecret"`},
		{input: hub + secret + "data: {clientSecret: hush-1}", want: "in:12: clientSecret: is not base64"},
		{input: hub + secret + `data: {clientSecret: ""}`, want: "is empty"},
		{input: hub + good + secret + "stringData: {clientSecret: hush2}", want: "with other content"},
		{
			input: hub + "      organisations: [a]\n" + good,
			want: `in:9: oauthConfig.identityProviders[0].provider.organisations: ` +
				`unknown key; did you mean "organizations"?`,
		},
		{input: hub + "    organizations: [a]\n" + good, want: "in:9: organizations: is not a key"},
		{
			input: start + "    type: GitHub\n    github: {clientSecret: hush}",
			want:  "clientSecret: must be a mapping",
		},
		{input: start + "    type: SAML", want: "in:4: type: must be one of BasicAuth"},
		{input: start + "    type: LDAP", want: "ldap: is required with type LDAP"},
		{input: "kind: OAuth\nidentityProviders: []", want: "check its indentation"},
		{input: "kind: OAuth\nspec: {tokenConfig: {accessTokenInactivityTimeout: 600}}", want: "must be a duration"},
		{
			input: "kind: OAuth\nspec: {tokenConfig: {accessTokenInactivityTimeout: 1m}}",
			want:  "in:2: oauthConfig.tokenConfig.accessTokenInactivityTimeoutSeconds: must be 0",
		},
		{input: hub + "---\nkind: OAuth\n", want: "is a second OAuth resource"},
		{input: good, want: "found no OAuth resource"},
	})
}

func TestJSONSurrogatePairs(t *testing.T) {
	mustImport(t, files{"in": `[{"kind": "OAuth", "spec": {"templates": {"error": {"name": "s"}}}},
{"kind": "Secret", "metadata": {"name": "s"}, "stringData": {"errors.html": "\ud83d\ude00 \\ud83d"}}]`})
	assert.Equal(t, `😀 \ud83d`, written(t, "error.html"))
}
