package ldap

import (
	"testing"

	goldap "github.com/go-ldap/ldap/v3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var goodURLs = map[string]ldapURL{
	"ldap://": {
		server: server{host: "localhost", port: "389"},
		query:  defaultQuery,
	},
	" LDAPS:/// ": {
		server: server{ldaps: true, host: "localhost", port: "636"},
		query:  defaultQuery,
	},
	"ldap://[::1]:1389": {
		server: server{host: "::1", port: "1389"},
		query:  defaultQuery,
	},
	"ldap://h/o=Acme?cn?sub?(enabled=true)": {
		server: server{host: "h", port: "389"},
		query:  query{baseDN: "o=Acme", attribute: "cn", scope: goldap.ScopeWholeSubtree, filter: "(enabled=true)"},
	},
	"ldap://h/o=A%20B/C?cn,uid?ONE??x=1": {
		server: server{host: "h", port: "389"},
		query:  query{baseDN: "o=A B/C", attribute: "cn", scope: goldap.ScopeSingleLevel, filter: anyEntry},
	},
	"ldaps://h:3269?mail?base?(team=C# +%3F)": {
		server: server{ldaps: true, host: "h", port: "3269"},
		query:  query{attribute: "mail", scope: goldap.ScopeBaseObject, filter: "(team=C# +?)"},
	},
}

// badURLs maps each URL to some text of its error.
var badURLs = map[string]string{
	"https://h":                 "ldap:// or ldaps://",
	"ldapi:///":                 "ldap:// or ldaps://",
	"ldap://me:hunter2@h":       "use bindDN",
	"ldap://a ldap://b":         "failoverURLs",
	"ldap://a,b":                "failoverURLs",
	"ldap://h:70000":            "port",
	"ldap://h/users":            "not a DN",
	"ldap://h/o=100%":           "%25",
	"ldap://h/o=a?uid)(cn":      "not an attribute name",
	"ldap://h/o=a?uid?deep":     "scope",
	"ldap://h/o=a???a=b":        "not a filter",
	"ldap://h/o=a???(a=b)(c=d)": "not a filter",
	"ldap://h/o=a???(&(a=b)":    "filter",
	"ldap://h/o=a????x,!y=1":    "critical extension",
	"ldap://h/o=a?????":         "too many",
}

func TestParseURL(t *testing.T) {
	for text, want := range goodURLs {
		got, err := parseURL(text)
		require.NoError(t, err, text)
		assert.Equal(t, want, got, text)
	}
	for text, wantErr := range badURLs {
		_, err := parseURL(text)
		require.ErrorContains(t, err, wantErr, text)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

// For any URL and user name, the login's filter must have the name as one whole term that an entry has to match.
func FuzzParseURL(f *testing.F) {
	for text := range goodURLs {
		f.Add(text, "*)(uid=*\x00\xff\\")
	}
	for text := range badURLs {
		f.Add(text, "ann")
	}
	f.Fuzz(func(t *testing.T, text, username string) {
		parsed, err := parseURL(text)
		if err != nil {
			return
		}
		users := parsed.query
		filter, err := goldap.CompileFilter(andFilter(users.filter, equalityFilter(users.attribute, username)))
		require.NoError(t, err)
		require.EqualValues(t, goldap.FilterAnd, filter.Tag)
		require.Len(t, filter.Children, 2)

		term := filter.Children[1]
		require.EqualValues(t, goldap.FilterEqualityMatch, term.Tag)
		require.Equal(t, users.attribute, term.Children[0].Data.String())
		require.Equal(t, username, term.Children[1].Data.String())
	})
}

func TestInScope(t *testing.T) {
	const baseDN = "ou=users,dc=test"
	tests := []struct {
		dn                         string
		wantBase, wantOne, wantSub bool
	}{
		{dn: "OU=Users, dc=test", wantBase: true, wantSub: true},
		{dn: "uid=a,ou=users,dc=test", wantOne: true, wantSub: true},
		{dn: "uid=a,ou=x,ou=users,dc=test", wantSub: true},
		{dn: `uid=a\,ou=users,dc=test`},
		{dn: "dc=test"},
		{dn: "ann"},
		{dn: ""},
	}
	for _, test := range tests {
		assert.Equal(t, test.wantBase, inScope(test.dn, baseDN, goldap.ScopeBaseObject), "%q in scope base", test.dn)
		assert.Equal(t, test.wantOne, inScope(test.dn, baseDN, goldap.ScopeSingleLevel), "%q in scope one", test.dn)
		assert.Equal(t, test.wantSub, inScope(test.dn, baseDN, goldap.ScopeWholeSubtree), "%q in scope sub", test.dn)
	}
}
