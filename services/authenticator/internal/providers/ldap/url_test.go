package ldap

import (
	"testing"

	goldap "github.com/go-ldap/ldap/v3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var goodURLs = map[string]location{
	"ldap://":                                 {server{false, "localhost", "389"}, defaultQuery},
	" LDAPS:/// ":                             {server{true, "localhost", "636"}, defaultQuery},
	"ldap://[::1]:1389":                       {server{false, "::1", "1389"}, defaultQuery},
	"ldap://h/o=Acme?cn?sub?(enabled=true)":   {server{false, "h", "389"}, query{"o=Acme", "cn", goldap.ScopeWholeSubtree, "(enabled=true)"}},
	"ldap://h/o=A%20B/C?cn,uid?ONE??x=1":      {server{false, "h", "389"}, query{"o=A B/C", "cn", goldap.ScopeSingleLevel, anyEntry}},
	"ldaps://h:3269?mail?base?(team=C# +%3F)": {server{true, "h", "3269"}, query{"", "mail", goldap.ScopeBaseObject, "(team=C# +?)"}},
}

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
	for text, cause := range badURLs {
		_, err := parseURL(text)
		require.ErrorContains(t, err, cause, text)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

// Whatever the URL and the name, the name stays one whole term that the entry must match.
func FuzzParseURL(f *testing.F) {
	for text := range goodURLs {
		f.Add(text, "*)(uid=*\x00\xff\\")
	}
	for text := range badURLs {
		f.Add(text, "ann")
	}
	f.Fuzz(func(t *testing.T, text, name string) {
		parsed, err := parseURL(text)
		if err != nil {
			return
		}
		filter, err := goldap.CompileFilter(both(parsed.filter, equals(parsed.attribute, name)))
		require.NoError(t, err)
		require.EqualValues(t, goldap.FilterAnd, filter.Tag)
		require.Len(t, filter.Children, 2)
		term := filter.Children[1]
		require.EqualValues(t, goldap.FilterEqualityMatch, term.Tag)
		require.Equal(t, parsed.attribute, term.Children[0].Data.String())
		require.Equal(t, name, term.Children[1].Data.String())
	})
}

func TestCovers(t *testing.T) {
	for dn, want := range map[string][3]bool{
		"OU=Users, dc=test":           {true, false, true},
		"uid=a,ou=users,dc=test":      {false, true, true},
		"uid=a,ou=x,ou=users,dc=test": {false, false, true},
		`uid=a\,ou=users,dc=test`:     {},
		"dc=test":                     {},
		"ann":                         {},
		"":                            {},
	} {
		for scope, covered := range want {
			assert.Equal(t, covered, query{base: "ou=users,dc=test", scope: scope}.covers(dn), "%q in scope %d", dn, scope)
		}
	}
}
