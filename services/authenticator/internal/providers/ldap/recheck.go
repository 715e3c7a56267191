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
	return d.identify(ctx, func(c *conn) (*goldap.Entry, error) {
		entry, err := d.findByID(ctx, c, id)
		if err != nil {
			return nil, err
		}
		if isDisabled(entry) {
			return nil, fmt.Errorf("%w: the account %q is disabled", provider.ErrRejected, entry.DN)
		}
		if hasExpired(entry, time.Now()) {
			return nil, fmt.Errorf("%w: the account %q has expired", provider.ErrRejected, entry.DN)
		}
		return entry, nil
	})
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
		// The entry counts as gone only if the base DN is still there. If that is missing too, the directory is at
		// fault, and that must not log everyone out.
		if _, err := c.readEntry(ctx, d.users.baseDN, noAttributes); err != nil {
			return nil, err
		}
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
