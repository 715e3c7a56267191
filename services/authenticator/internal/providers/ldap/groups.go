package ldap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	goldap "github.com/go-ldap/ldap/v3"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/names"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

const (
	fromMemberOf = "memberOf"
	fromSearch   = "search"

	// pageSize is within the default limits of both OpenLDAP and Active Directory.
	pageSize = 500
	// inChain is Active Directory's matching rule that follows groups within groups.
	inChain = ":1.2.840.113556.1.4.1941:"
	// activeDirectory and lightweightAD are the capabilities of servers that know inChain.
	activeDirectory = "1.2.840.113556.1.4.800"
	lightweightAD   = "1.2.840.113556.1.4.1851"
)

var errTooManyGroups = &provider.Refusal{Reason: fmt.Sprintf("the account is in more groups than the limit of %d", names.MaxGroups)}

// Groups says how to learn a person's groups.
type Groups struct {
	From string `yaml:"from"`
	// BaseDN holds the groups that count.
	BaseDN string `yaml:"baseDN,omitempty"`
	// UserAttribute is read from the person's entry: their groups' DNs, or the value that groups list them by.
	UserAttribute   string `yaml:"userAttribute,omitempty"`
	NameAttribute   string `yaml:"nameAttribute,omitempty"`
	MemberAttribute string `yaml:"memberAttribute,omitempty"`
	Filter          string `yaml:"filter,omitempty"`
	Nested          bool   `yaml:"nested,omitempty"`
}

func (g *Groups) check(at config.Cursor) {
	at.At("from").Require(g.From != "")
	at.At("from").OneOf(g.From, fromMemberOf, fromSearch)
	at.At("baseDN").Check(checkDN(g.BaseDN))
	at.At("filter").Check(checkFilter(cmp.Or(g.Filter, anyEntry)))
	for key, name := range map[string]string{"userAttribute": g.UserAttribute, "nameAttribute": g.NameAttribute, "memberAttribute": g.MemberAttribute} {
		if name != "" {
			at.At(key).Check(checkAttribute(name))
		}
	}
	switch g.From {
	case fromSearch:
		at.At("baseDN").Require(g.BaseDN != "")
		if g.Nested && !isDN(g.userAttribute()) {
			at.At("nested").Errorf("needs groups that list their members by DN; remove userAttribute")
		}
	case fromMemberOf:
		for key, given := range map[string]bool{
			"filter": g.Filter != "", "memberAttribute": g.MemberAttribute != "", "nested": g.Nested,
			"nameAttribute": g.NameAttribute != "" && !isDN(g.NameAttribute),
		} {
			if given {
				at.At(key).Errorf(`needs "from: search"; memberOf gives only the DNs of a person's own groups`)
			}
		}
	}
}

func (g *Groups) userAttribute() string {
	if g.From == fromMemberOf {
		return cmp.Or(g.UserAttribute, fromMemberOf)
	}
	return cmp.Or(g.UserAttribute, dnAttribute)
}

// hasPrimary reports whether the config reads the attributes that leave out Active Directory's primary group.
func (g *Groups) hasPrimary() bool {
	if g.From == fromMemberOf {
		return strings.EqualFold(g.userAttribute(), fromMemberOf)
	}
	return isDN(g.userAttribute()) && strings.EqualFold(g.memberAttribute(), "member")
}

func (g *Groups) memberAttribute() string { return cmp.Or(g.MemberAttribute, "member") }

// of returns all of a person's groups, or an error: a part of them would be taken for the whole.
func (g *Groups) of(ctx context.Context, c *conn, user *goldap.Entry, lowerCase bool) ([]string, error) {
	primary, err := g.primary(ctx, c, user)
	if err != nil {
		return nil, err
	}
	if g.From == fromMemberOf {
		return g.listed(ctx, c, user, primary)
	}
	member := firstValue(user, g.userAttribute())
	if member == "" {
		return nil, fmt.Errorf("%q has no value for userAttribute (%s)", user.DN, g.userAttribute())
	}
	attribute := g.memberAttribute()
	if g.Nested {
		if err := checkNesting(ctx, c); err != nil {
			return nil, err
		}
		attribute += inChain
	}
	filter := equals(attribute, member)
	if lower := strings.ToLower(member); lowerCase && lower != member && !isDN(g.userAttribute()) {
		// Servers compare memberUid exactly.
		filter = "(|" + filter + equals(attribute, lower) + ")"
	}
	if primary != "" {
		filter += equals("distinguishedName", primary)
		if g.Nested {
			filter += equals(attribute, primary)
		}
		filter = "(|" + filter + ")"
	}
	return g.search(ctx, c, both(cmp.Or(g.Filter, anyEntry), filter))
}

// checkNesting is needed because a server answers a matching rule that it does not know with no entries.
func checkNesting(ctx context.Context, c *conn) error {
	const attribute = "supportedCapabilities"
	root, err := c.read(ctx, "", attribute)
	capabilities := root.GetEqualFoldAttributeValues(attribute)
	if err == nil && !slices.Contains(capabilities, activeDirectory) && !slices.Contains(capabilities, lightweightAD) {
		return errors.New("nested is true, and the server is not Active Directory")
	}
	return err
}

func (g *Groups) search(ctx context.Context, c *conn, filter string) ([]string, error) {
	nameAttribute, paging := cmp.Or(g.NameAttribute, "cn"), goldap.NewControlPaging(pageSize)
	var groups []string
	for {
		page, err := c.search(ctx, goldap.SearchRequest{
			BaseDN: g.BaseDN, Scope: goldap.ScopeWholeSubtree, Filter: filter, Attributes: askFor(nameAttribute), Controls: []goldap.Control{paging},
		})
		if err != nil {
			return nil, err
		}
		for _, entry := range page.Entries {
			name := firstValue(entry, nameAttribute)
			if name == "" {
				return nil, fmt.Errorf("%q has no value for nameAttribute (%s); leave it out with filter", entry.DN, nameAttribute)
			}
			groups = append(groups, name)
		}
		if len(groups) > names.MaxGroups {
			c.broken = true // Closing it frees the server's unfinished search.
			return nil, errTooManyGroups
		}
		next, paged := goldap.FindControl(page.Controls, goldap.ControlTypePaging).(*goldap.ControlPaging)
		if !paged || len(next.Cookie) == 0 {
			return groups, nil
		}
		paging.SetCookie(next.Cookie)
	}
}

// listed reads the groups from the person's own entry, and adds the primary one, if any.
func (g *Groups) listed(ctx context.Context, c *conn, user *goldap.Entry, primary string) ([]string, error) {
	attribute, entry := g.userAttribute(), user
	var groups []string
	for start := 0; ; {
		dns, next, err := valuesFrom(entry, attribute, start)
		if err != nil {
			return nil, err
		}
		if next == 0 && primary != "" {
			dns = append(dns, primary)
		}
		if groups, err = g.appendNames(groups, dns); err != nil || next == 0 {
			return groups, err
		}
		if entry, err = c.read(ctx, user.DN, fmt.Sprintf("%s;range=%d-*", attribute, next)); err != nil {
			return nil, err
		}
		start = next
	}
}

func (g *Groups) appendNames(groups, dns []string) ([]string, error) {
	within := query{base: g.BaseDN, scope: goldap.ScopeWholeSubtree}
	for _, dn := range dns {
		parsed, err := goldap.ParseDN(dn)
		switch {
		case err != nil || len(parsed.RDNs) == 0 || len(parsed.RDNs[0].Attributes) == 0:
			return nil, fmt.Errorf("%q, a value of %s, is not a DN", dn, g.userAttribute())
		case !within.covers(dn):
		case len(groups) == names.MaxGroups:
			return nil, errTooManyGroups
		case isDN(g.NameAttribute):
			groups = append(groups, dn)
		default:
			groups = append(groups, parsed.RDNs[0].Attributes[0].Value)
		}
	}
	return groups, nil
}

// valuesFrom returns an attribute's values from start on, and where the rest begin, or 0 if that was all.
// Active Directory sends a long list in parts, named like "memberOf;range=0-1499" and at last "…;range=3000-*".
func valuesFrom(entry *goldap.Entry, attribute string, start int) (values []string, next int, err error) {
	prefix := fmt.Sprintf("%s;range=%d-", strings.ToLower(attribute), start)
	for _, part := range entry.Attributes {
		end, ranged := strings.CutPrefix(strings.ToLower(part.Name), prefix)
		if ranged && end == "*" {
			return part.Values, 0, nil
		}
		if ranged {
			last, err := strconv.ParseUint(end, 10, 31)
			if err != nil || int(last) < start {
				return nil, 0, fmt.Errorf("the server sent the bad range %q", part.Name)
			}
			return part.Values, int(last) + 1, nil
		}
	}
	if start > 0 {
		return nil, 0, fmt.Errorf("the server did not send the values of %s from %d on", attribute, start)
	}
	return entry.GetEqualFoldAttributeValues(attribute), 0, nil
}
