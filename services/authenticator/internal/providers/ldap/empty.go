package ldap

import (
	"context"
	"fmt"
	"slices"
	"strings"

	goldap "github.com/go-ldap/ldap/v3"

	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// A directory that is being reloaded, or that has taken away the search account's rights, answers every search with
// success and no entries. This file tells that apart from one person's removal. Nothing here is cached, because an
// answer from just before the directory was emptied would end people's access.

// groupClasses let a group that has no members be recognized.
var groupClasses = []string{"group", "groupOfNames", "groupOfUniqueNames", "groupOfMembers", "groupOfEntries", "posixGroup"}

// requireAnyUser returns an error unless someone could log in, and could be found by their ID.
func (d *directory) requireAnyUser(ctx context.Context, c *conn) error {
	var hasID []string
	for _, attribute := range d.settings.Attributes.ID {
		if isDN(attribute) {
			hasID = append(hasID, anyEntry)
		} else {
			hasID = append(hasID, presenceFilter(attribute))
		}
	}
	found, err := c.exists(ctx, d.users.baseDN, d.users.scope, andFilter(d.canLogInFilter(), orFilter(hasID...)))
	if err != nil {
		return err
	}
	if !found {
		return fmt.Errorf("%w: search under %q: nobody at all matches the filter", provider.ErrUnclear, d.users.baseDN)
	}
	return nil
}

// canSeeGroups reports whether the search account would have found this person's groups, had there been any.
func (d *directory) canSeeGroups(ctx context.Context, c *conn, user *goldap.Entry) (bool, error) {
	g := d.settings.Groups
	if g.From == fromSearch {
		filter := andFilter(g.filter(), g.isGroupFilter(), searchableFilter(g.memberAttribute()))
		return c.exists(ctx, g.BaseDN, goldap.ScopeWholeSubtree, filter)
	}

	readable, err := c.exists(ctx, user.DN, goldap.ScopeBaseObject, searchableFilter(g.userAttribute()))
	if err != nil || !readable {
		return false, err
	}
	baseDN := g.BaseDN
	if baseDN == "" {
		baseDN = domainOf(user.DN)
	}
	found, err := c.exists(ctx, baseDN, goldap.ScopeWholeSubtree, g.isGroupFilter())
	hidden := goldap.IsErrorWithCode(err, goldap.LDAPResultNoSuchObject)
	if hidden || (err == nil && !found && g.BaseDN == "") {
		// With memberOf the search account need not be allowed to read the groups, so others' memberships must do.
		return c.exists(ctx, d.users.baseDN, d.users.scope, presenceFilter(g.userAttribute()))
	}
	return found, err
}

// isGroupFilter matches groups, and not the entries that hold them.
func (g *Groups) isGroupFilter() string {
	filters := []string{presenceFilter(g.memberAttribute())}
	for _, class := range groupClasses {
		filters = append(filters, equalityFilter("objectClass", class))
	}
	return orFilter(filters...)
}

// searchableFilter matches an entry whether or not it has the attribute, unless the server will not say. A filter on
// an attribute that may not be searched is neither true nor false, and nor is its negation (RFC 4511, 4.5.1.7).
func searchableFilter(attribute string) string {
	return orFilter(presenceFilter(attribute), "(!"+presenceFilter(attribute)+")")
}

// domainOf returns the part of a DN from its first "dc" on, or else its last component.
func domainOf(dn string) string {
	parsed, err := goldap.ParseDN(dn)
	if err != nil || len(parsed.RDNs) == 0 {
		return dn
	}
	start := slices.IndexFunc(parsed.RDNs, func(rdn *goldap.RelativeDN) bool {
		return len(rdn.Attributes) > 0 && strings.EqualFold(rdn.Attributes[0].Type, "dc")
	})
	if start < 0 {
		start = len(parsed.RDNs) - 1
	}
	return (&goldap.DN{RDNs: parsed.RDNs[start:]}).String()
}

// exists reports whether any entry matches a filter. The server stops at the first.
func (c *conn) exists(ctx context.Context, baseDN string, scope int, filter string) (bool, error) {
	result, err := c.search(ctx, goldap.SearchRequest{
		BaseDN:     baseDN,
		Scope:      scope,
		Filter:     filter,
		Attributes: []string{noAttributes},
		SizeLimit:  1,
	})
	if goldap.IsErrorWithCode(err, goldap.LDAPResultSizeLimitExceeded) {
		return true, nil
	}
	if err != nil {
		return false, err
	}
	return len(result.Entries) > 0, nil
}
