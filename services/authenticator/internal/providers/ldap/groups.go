package ldap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	goldap "github.com/go-ldap/ldap/v3"

	"github.com/sekisho/sekisho/internal/names"
	"github.com/sekisho/sekisho/internal/paging"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

const (
	// groupPageSize is within the default size limits of both OpenLDAP and Active Directory.
	groupPageSize = 500

	// matchingRuleInChain, after an attribute's name in a filter, makes Active Directory follow groups within groups.
	matchingRuleInChain = ":1.2.840.113556.1.4.1941:"
	// A server that lists either of these capabilities has that matching rule.
	capabilityActiveDirectory = "1.2.840.113556.1.4.800"
	capabilityADLDS           = "1.2.840.113556.1.4.1851"
)

var errTooManyGroups = &provider.Refusal{
	Reason: fmt.Sprintf("the account is in more groups than the limit of %d", names.MaxGroups),
}

// groupsOf returns the names of all of a person's groups. It never returns only some, because the stored memberships
// are replaced with the result.
func (d *directory) groupsOf(ctx context.Context, c *conn, user *goldap.Entry) ([]string, error) {
	g := d.settings.Groups
	primaryDN, err := g.primaryGroupDN(ctx, c, user)
	if err != nil {
		return nil, err
	}
	if g.From == fromMemberOf {
		return g.readMemberOf(ctx, c, user, primaryDN)
	}

	member := firstValue(user, g.userAttribute())
	if member == "" {
		return nil, fmt.Errorf("%q has no value for userAttribute (%s)", user.DN, g.userAttribute())
	}
	if g.Nested {
		if err := checkNestingIsSupported(ctx, c); err != nil {
			return nil, err
		}
	}
	return g.search(ctx, c, andFilter(g.filter(), d.membershipFilter(member, primaryDN)))
}

// membershipFilter matches the groups that list member, and the primary group if primaryDN is not empty.
func (d *directory) membershipFilter(member, primaryDN string) string {
	g := d.settings.Groups
	attribute := g.memberAttribute()
	if g.Nested {
		attribute += matchingRuleInChain
	}
	filter := equalityFilter(attribute, member)

	// Servers compare memberUid with regard to case, so with lowerCaseNames both spellings are tried.
	lowerCase := strings.ToLower(member)
	if d.settings.LowerCaseNames && lowerCase != member && !isDN(g.userAttribute()) {
		filter = orFilter(filter, equalityFilter(attribute, lowerCase))
	}

	if primaryDN == "" {
		return filter
	}
	isPrimary := equalityFilter("distinguishedName", primaryDN)
	if !g.Nested {
		return orFilter(filter, isPrimary)
	}
	containsPrimary := equalityFilter(attribute, primaryDN)
	return orFilter(filter, isPrimary, containsPrimary)
}

// checkNestingIsSupported asks the server whether it has matchingRuleInChain. A server that lacks a matching rule
// gives no error for it. It returns no entries, which would look as if the person were in no groups.
func checkNestingIsSupported(ctx context.Context, c *conn) error {
	const attribute = "supportedCapabilities"
	rootDSE, err := c.readEntry(ctx, "", attribute)
	if err != nil {
		return err
	}
	capabilities := rootDSE.GetEqualFoldAttributeValues(attribute)
	if !slices.Contains(capabilities, capabilityActiveDirectory) && !slices.Contains(capabilities, capabilityADLDS) {
		return errors.New("nested is true, and the server is not Active Directory")
	}
	return nil
}

// search returns the names of the groups that match a filter.
func (g *Groups) search(ctx context.Context, c *conn, filter string) ([]string, error) {
	nameAttribute := cmp.Or(g.NameAttribute, "cn")
	request := goldap.SearchRequest{
		BaseDN:     g.BaseDN,
		Scope:      goldap.ScopeWholeSubtree,
		Filter:     filter,
		Attributes: attributeSelection(nameAttribute),
	}
	fetch := func(cookie string) (paging.Page[*goldap.Entry], error) { return searchPage(ctx, c, request, cookie) }

	var groups []string
	for page, err := range paging.Pages(fetch) {
		if err != nil {
			return nil, err
		}
		for _, entry := range page.Items {
			name := firstValue(entry, nameAttribute)
			if name == "" {
				return nil, fmt.Errorf("%q has no value for nameAttribute (%s); leave it out with filter",
					entry.DN, nameAttribute)
			}
			groups = append(groups, name)
		}
		if len(groups) > names.MaxGroups {
			// Closing the connection makes the server free the unfinished search.
			c.broken = true
			return nil, errTooManyGroups
		}
	}
	return groups, nil
}

// searchPage fetches one page of a search with the paged results control (RFC 2696). Its cookie is the page token.
func searchPage(
	ctx context.Context, c *conn, request goldap.SearchRequest, cookie string,
) (paging.Page[*goldap.Entry], error) {
	request.Controls = []goldap.Control{&goldap.ControlPaging{PagingSize: groupPageSize, Cookie: []byte(cookie)}}
	result, err := c.search(ctx, request)
	if err != nil {
		return paging.Page[*goldap.Entry]{}, err
	}
	page := paging.Page[*goldap.Entry]{Items: result.Entries}
	if control, ok := goldap.FindControl(result.Controls, goldap.ControlTypePaging).(*goldap.ControlPaging); ok {
		page.NextPageToken = string(control.Cookie)
	}
	return page, nil
}

// readMemberOf returns the names of the groups that the person's own entry lists, and of the primary group if
// primaryDN is not empty.
func (g *Groups) readMemberOf(ctx context.Context, c *conn, user *goldap.Entry, primaryDN string) ([]string, error) {
	attribute := g.userAttribute()
	var groups []string
	// The first range of values came with the person's entry. Each later one takes a request.
	entry := user
	start := 0
	for {
		dns, err := valueRangeAt(entry, attribute, start)
		if err != nil {
			return nil, err
		}
		groups, err = g.appendNames(groups, dns.values...)
		if err != nil {
			return nil, err
		}
		if !dns.hasMore {
			break
		}
		start = dns.nextStart
		entry, err = c.readEntry(ctx, user.DN, fmt.Sprintf("%s;range=%d-*", attribute, start))
		if err != nil {
			return nil, err
		}
	}
	if primaryDN == "" {
		return groups, nil
	}
	return g.appendNames(groups, primaryDN)
}

// appendNames appends the name of each group whose DN is under BaseDN. The name is the value of the DN's first
// component, or the whole DN if nameAttribute is "dn".
func (g *Groups) appendNames(groups []string, dns ...string) ([]string, error) {
	for _, dn := range dns {
		parsed, err := goldap.ParseDN(dn)
		if err != nil || len(parsed.RDNs) == 0 || len(parsed.RDNs[0].Attributes) == 0 {
			return nil, fmt.Errorf("%q, a value of %s, is not a DN", dn, g.userAttribute())
		}
		if !inScope(dn, g.BaseDN, goldap.ScopeWholeSubtree) {
			continue
		}
		if len(groups) == names.MaxGroups {
			return nil, errTooManyGroups
		}
		name := parsed.RDNs[0].Attributes[0].Value
		if isDN(g.NameAttribute) {
			name = dn
		}
		groups = append(groups, name)
	}
	return groups, nil
}
