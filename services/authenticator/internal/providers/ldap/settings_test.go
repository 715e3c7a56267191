package ldap

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestBadSettings(t *testing.T) {
	const good = `url: "ldap://127.0.0.1/o=a", attributes: {id: [dn]}, `
	for keys, problem := range map[string]string{
		byDN:                                                    "url: is required",
		`url: "ldap://h"`:                                       "attributes.id: is required",
		`url: "ldaps://h", insecure: true`:                      "url: cannot start with ldaps://",
		`attributes: {id: ["a)(b"]}`:                            "id[0]: \"a)(b\" is not an attribute name",
		good + "bindDN: cn=a":                                   "bindPassword: is required",
		good + `bindDN: "", bindPassword: x`:                    "bindDN: is required",
		good + "insecure: true, ca: ca.crt":                     "ca: cannot be used",
		good + "idEncoding: base64":                             "idEncoding: \"base64\" is not known",
		good + "lowerCaseNames: true":                           "needs attributes.preferredUsername",
		good + "maxConnections: 0":                              "maxConnections: must be from 1",
		good + "timeoutSeconds: 16":                             "timeoutSeconds: must be from 1",
		good + `failoverURLs: [""]`:                             "failoverURLs[0]: is required",
		good + `failoverURLs: ["ldap://b/o=b"]`:                 "different search",
		good + `insecure: true, failoverURLs: ["ldaps://b"]`:    "failoverURLs[0]: cannot start with ldaps://",
		good + "groups: {}":                                     "groups.from: is required",
		good + "groups: {from: search}":                         "groups.baseDN: is required",
		good + "groups: {from: search, baseDN: groups}":         "not a DN",
		good + "groups: {from: search, baseDN: o=a, filter: x}": "not a filter",
		good + "groups: {from: memberOf, nested: true}":         `nested: needs "from: search"`,
		good + "groups: {from: memberOf, filter: (a=b)}":        `filter: needs "from: search"`,
		good + "groups: {from: memberOf, nameAttribute: mail}":  `nameAttribute: needs "from: search"`,
		good + "groups: {from: search, baseDN: o=a, nested: true, userAttribute: uid}": "members by DN",
	} {
		_, err := load(t, keys)
		assert.ErrorContains(t, err, problem, keys)
	}
}

func TestGoodSettings(t *testing.T) {
	cfg, err := load(t, byDN, `url: "ldap://h/o=a", failoverURLs: ["ldap://b", "ldap://c/o=a?uid"], bindDN: "", bindPassword: "", ca: "", insecure: "true"`)
	require.NoError(t, err)
	assert.Contains(t, cfg.Warnings.Error(), "in the clear")
}

func TestOpenNeedsItsFiles(t *testing.T) {
	for _, keys := range []string{"ca: missing", "bindDN: cn=a, bindPassword: {file: missing}"} {
		_, err := openWith(t, byDN, `url: "ldap://127.0.0.1"`, keys)
		assert.ErrorContains(t, err, "missing")
	}
}
