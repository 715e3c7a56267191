package ldap

import (
	"context"
	"encoding/base64"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	goldap "github.com/go-ldap/ldap/v3"

	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// A recheck has no password to bind with, so these attributes are its only way to tell that an account cannot log in.
const (
	attrUserAccountControl   = "userAccountControl"   // Active Directory
	attrAccountExpires       = "accountExpires"       // Active Directory
	attrNSAccountLock        = "nsAccountLock"        // 389 Directory Server and FreeIPA
	attrPwdAccountLockedTime = "pwdAccountLockedTime" // OpenLDAP's ppolicy
)

var accountStatusAttributes = []string{
	attrUserAccountControl, attrAccountExpires, attrNSAccountLock, attrPwdAccountLockedTime,
}

// Recheck implements provider.Rechecker.
func (d *directory) Recheck(ctx context.Context, id string) (provider.Identity, error) {
	if d.settings.IDEncoding == encodingOpenShift4 {
		decoded, err := base64.RawURLEncoding.Strict().DecodeString(id)
		if err != nil {
			return provider.Identity{},
				fmt.Errorf("%w: the id is not in the form of idEncoding %s", provider.ErrRejected, encodingOpenShift4)
		}
		id = string(decoded)
	}
	select {
	case d.recheckSlots <- struct{}{}:
		defer func() { <-d.recheckSlots }()
	case <-ctx.Done():
		return provider.Identity{}, fmt.Errorf("waiting for one of %d connections (half of maxConnections): %w", cap(d.recheckSlots), ctx.Err())
	}
	var identity provider.Identity
	err := d.withSearchConn(ctx, func(c *conn) error {
		var err error
		identity, err = d.recheck(ctx, c, id)
		return err
	})
	return identity, err
}

func (d *directory) recheck(ctx context.Context, c *conn, id string) (provider.Identity, error) {
	entry, err := d.findByID(ctx, c, id)
	if err != nil {
		return provider.Identity{}, err
	}
	if isDisabled(entry) {
		return provider.Identity{}, fmt.Errorf("%w: the account %q is disabled", provider.ErrRejected, entry.DN)
	}
	if hasExpired(entry, time.Now()) {
		return provider.Identity{}, fmt.Errorf("%w: the account %q has expired", provider.ErrRejected, entry.DN)
	}
	identity, err := d.identify(ctx, c, entry)
	if err != nil || d.settings.Groups == nil || len(identity.Groups) > 0 {
		return identity, err
	}

	identity.GroupsKnown, err = d.canSeeGroups(ctx, c, entry)
	if err != nil {
		return provider.Identity{}, fmt.Errorf("groups: %w", err)
	}
	// A directory that has no groups yet is not at fault, so this is no error here.
	identity.GroupsHidden = !identity.GroupsKnown
	return identity, nil
}

// findByID returns the one entry whose login would give this ID.
func (d *directory) findByID(ctx context.Context, c *conn, id string) (*goldap.Entry, error) {
	idAttributes := d.settings.Attributes.ID
	var matches []*goldap.Entry
	for _, attribute := range idAttributes {
		entries, err := d.searchByAttribute(ctx, c, attribute, id)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			// The server matches loosely, so an entry that it finds may have a different ID.
			sameID := firstValue(entry, idAttributes...) == id
			alreadyFound := slices.ContainsFunc(matches, func(match *goldap.Entry) bool { return match.DN == entry.DN })
			if sameID && !alreadyFound {
				matches = append(matches, entry)
			}
		}
	}
	if len(matches) == 0 {
		if err := d.requireAnyUser(ctx, c); err != nil {
			return nil, err
		}
	}
	return d.exactlyOne(ctx, matches)
}

// searchByAttribute returns the entries that have this value, from among those that could log in.
func (d *directory) searchByAttribute(ctx context.Context, c *conn, attribute, value string) ([]*goldap.Entry, error) {
	if isDN(attribute) {
		return d.searchByDN(ctx, c, value)
	}
	return d.searchUsers(ctx, c, goldap.SearchRequest{
		BaseDN:     d.users.baseDN,
		Scope:      d.users.scope,
		Filter:     andFilter(d.canLogInFilter(), equalityFilter(attribute, value)),
		Attributes: accountStatusAttributes,
	})
}

// searchByDN returns the entry with this DN, if it exists and could log in.
func (d *directory) searchByDN(ctx context.Context, c *conn, dn string) ([]*goldap.Entry, error) {
	if !inScope(dn, d.users.baseDN, d.users.scope) {
		return nil, nil
	}
	entries, err := d.searchUsers(ctx, c, goldap.SearchRequest{
		BaseDN:     dn,
		Scope:      goldap.ScopeBaseObject,
		Filter:     d.canLogInFilter(),
		Attributes: accountStatusAttributes,
	})
	if goldap.IsErrorWithCode(err, goldap.LDAPResultNoSuchObject) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return entries, nil
}

// canLogInFilter matches the entries that pass the URL's filter and have a user name.
func (d *directory) canLogInFilter() string {
	return andFilter(d.users.filter, presenceFilter(d.users.attribute))
}

// isDisabled reports whether an administrator has disabled the account. A lockout after wrong passwords does not
// count, or anyone could end someone else's login by guessing.
func isDisabled(entry *goldap.Entry) bool {
	const (
		accountDisableFlag = 0x2
		// A lockout after wrong passwords has the time at which it began in place of this value.
		lockedPermanently = "000001010000Z"
	)
	return intValue(entry, attrUserAccountControl)&accountDisableFlag != 0 ||
		strings.EqualFold(firstValue(entry, attrNSAccountLock), "true") ||
		firstValue(entry, attrPwdAccountLockedTime) == lockedPermanently
}

func hasExpired(entry *goldap.Entry, now time.Time) bool {
	// Windows counts time in ticks of 100 ns since 1601. Both zero and the largest number mean "never".
	const (
		ticksPerSecond    = 10_000_000
		secondsBeforeUnix = 11_644_473_600
	)
	ticks := intValue(entry, attrAccountExpires)
	if ticks <= 0 {
		return false
	}
	expiresUnix := ticks/ticksPerSecond - secondsBeforeUnix
	return expiresUnix <= now.Unix()
}

// intValue returns an attribute's value as a number, or 0 if it is absent or is not a number.
func intValue(entry *goldap.Entry, attribute string) int64 {
	value, _ := strconv.ParseInt(firstValue(entry, attribute), 10, 64)
	return value
}
