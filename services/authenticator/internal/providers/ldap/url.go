package ldap

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	goldap "github.com/go-ldap/ldap/v3"
)

const anyEntry = "(objectClass=*)"

// location is what an RFC 2255 URL says.
type location struct {
	server
	query
}

// server is where to connect.
type server struct {
	ldaps      bool
	host, port string
}

func (s server) address() string { return net.JoinHostPort(s.host, s.port) }

// query is which entries may log in, and which attribute holds the name that they type.
type query struct {
	base, attribute string
	scope           int
	filter          string
}

var (
	defaultQuery = query{attribute: "uid", scope: goldap.ScopeWholeSubtree, filter: anyEntry}
	scopes       = map[string]int{
		"": goldap.ScopeWholeSubtree, "sub": goldap.ScopeWholeSubtree, "one": goldap.ScopeSingleLevel, "base": goldap.ScopeBaseObject,
	}
	// A name or an OID, then any options (RFC 4512). Nothing in it has a meaning in a filter.
	attributeName = regexp.MustCompile(`^([A-Za-z][\w-]*|\d+(\.\d+)+)(;[\w-]+)*$`)
)

// parseURL reads ldap[s]://host:port/base?attribute?scope?filter?extensions. Only the host goes through net/url,
// which would cut a filter short at "#".
func parseURL(text string) (location, error) {
	scheme, rest, found := strings.Cut(strings.TrimSpace(text), "://")
	if scheme = strings.ToLower(scheme); !found || scheme != "ldap" && scheme != "ldaps" {
		return location{}, errors.New("must start with ldap:// or ldaps://")
	}
	rest, parts, _ := strings.Cut(rest, "?")
	authority, base, _ := strings.Cut(rest, "/")
	where, err := parseServer(scheme == "ldaps", authority)
	if err != nil {
		return location{}, err
	}
	what, err := parseQuery(append([]string{base}, strings.Split(parts, "?")...))
	return location{where, what}, err
}

// parseServer does not quote its input, which may hold a password.
func parseServer(ldaps bool, authority string) (server, error) {
	if strings.Contains(authority, "@") {
		return server{}, errors.New("may not hold a user name or password; use bindDN and bindPassword")
	}
	parsed, err := url.Parse("//" + authority)
	if err != nil || strings.ContainsAny(authority, "#,") {
		return server{}, errors.New("must have one host and an optional port; list other servers in failoverURLs")
	}
	s := server{ldaps: ldaps, host: cmp.Or(parsed.Hostname(), "localhost"), port: cmp.Or(parsed.Port(), goldap.DefaultLdapPort)}
	if ldaps {
		s.port = cmp.Or(parsed.Port(), goldap.DefaultLdapsPort)
	}
	if port, err := strconv.ParseUint(s.port, 10, 16); err != nil || port == 0 {
		return server{}, errors.New("its port must be from 1 to 65535")
	}
	return s, nil
}

func parseQuery(escaped []string) (query, error) {
	var parts [5]string
	if len(escaped) > len(parts) {
		return query{}, errors.New(`has too many "?"; write one in a filter as %3F`)
	}
	for i, part := range escaped {
		plain, err := url.PathUnescape(part)
		if err != nil {
			return query{}, errors.New(`has a "%" without two hex digits after it; write "%" as %25`)
		}
		parts[i] = plain
	}
	attribute, _, _ := strings.Cut(parts[1], ",")
	scope, known := scopes[strings.ToLower(strings.TrimSpace(parts[2]))]
	if !known {
		return query{}, fmt.Errorf("the scope %q is not base, one or sub", parts[2])
	}
	for extension := range strings.SplitSeq(parts[4], ",") {
		if name, _, _ := strings.Cut(strings.TrimSpace(extension), "="); strings.HasPrefix(name, "!") {
			return query{}, fmt.Errorf("the critical extension %q is not supported", name)
		}
	}
	q := query{
		base: parts[0], scope: scope,
		attribute: cmp.Or(strings.TrimSpace(attribute), defaultQuery.attribute), filter: cmp.Or(strings.TrimSpace(parts[3]), anyEntry),
	}
	return q, cmp.Or(checkDN(q.base), checkAttribute(q.attribute), checkFilter(q.filter))
}

func checkDN(dn string) error {
	if _, err := goldap.ParseDN(dn); err != nil {
		return fmt.Errorf("%q is not a DN: %w", dn, err)
	}
	return nil
}

func checkAttribute(name string) error {
	if !attributeName.MatchString(name) {
		return fmt.Errorf("%q is not an attribute name", name)
	}
	return nil
}

// checkFilter tries the filter in company too: go-ldap lets some through that would swallow the term after them.
func checkFilter(filter string) error {
	if _, err := goldap.CompileFilter(filter); err != nil {
		return fmt.Errorf("%q is not a filter such as (enabled=true): %w", filter, err)
	}
	if joined, err := goldap.CompileFilter(both(filter, anyEntry)); err != nil || len(joined.Children) != 2 {
		return fmt.Errorf("the parentheses in the filter %q do not match", filter)
	}
	return nil
}

func both(a, b string) string { return "(&" + a + b + ")" }

// equals is the only way that a value enters a filter, whether a person or the directory gave it.
func equals(attribute, value string) string {
	return "(" + attribute + "=" + goldap.EscapeFilter(value) + ")"
}

// covers reports whether a search would reach the entry with this DN.
func (q query) covers(dn string) bool {
	base, baseErr := goldap.ParseDN(q.base)
	entry, err := goldap.ParseDN(dn)
	if baseErr != nil || err != nil || len(entry.RDNs) == 0 {
		return false
	}
	switch q.scope {
	case goldap.ScopeBaseObject:
		return base.EqualFold(entry)
	case goldap.ScopeSingleLevel:
		return base.AncestorOfFold(entry) && len(entry.RDNs) == len(base.RDNs)+1
	}
	return base.EqualFold(entry) || base.AncestorOfFold(entry)
}
