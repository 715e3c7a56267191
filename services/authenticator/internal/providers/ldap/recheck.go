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

// With no password to bind with, these are the only signs that an account is shut.
const (
	accountControl = "userAccountControl"   // Active Directory
	accountExpires = "accountExpires"       // Active Directory
	accountLock    = "nsAccountLock"        // 389 Directory Server, FreeIPA
	lockedTime     = "pwdAccountLockedTime" // OpenLDAP's ppolicy
)

var standing = []string{accountControl, accountExpires, accountLock, lockedTime}

func (d *directory) Recheck(ctx context.Context, id string) (provider.Identity, error) {
	if d.IDEncoding == encodingOpenShift4 {
		raw, err := base64.RawURLEncoding.Strict().DecodeString(id)
		if err != nil {
			return provider.Identity{}, fmt.Errorf("%w: the id is not in the form of idEncoding %s", provider.ErrRejected, d.IDEncoding)
		}
		id = string(raw)
	}
	return d.identify(ctx, func(c *conn) (*goldap.Entry, error) {
		var owners []*goldap.Entry
		for _, attribute := range d.Attributes.ID {
			entries, err := d.findByID(ctx, c, attribute, id)
			if err != nil {
				return nil, err
			}
			for _, entry := range entries {
				// The server matches loosely. The owner is only the entry whose login would give this very id.
				known := slices.ContainsFunc(owners, func(owner *goldap.Entry) bool { return owner.DN == entry.DN })
				if !known && firstValue(entry, d.Attributes.ID...) == id {
					owners = append(owners, entry)
				}
			}
		}
		entry, err := d.only(ctx, owners)
		if err != nil {
			return nil, err
		}
		if why := whyShut(entry, time.Now()); why != "" {
			return nil, fmt.Errorf("%w: the account %q %s", provider.ErrRejected, entry.DN, why)
		}
		return entry, nil
	})
}

// findByID looks only among the entries that could log in.
func (d *directory) findByID(ctx context.Context, c *conn, attribute, id string) ([]*goldap.Entry, error) {
	filter := both(d.users.filter, "("+d.users.attribute+"=*)")
	if !isDN(attribute) {
		return d.find(ctx, c, d.users.base, d.users.scope, both(filter, equals(attribute, id)), standing...)
	}
	if !d.users.covers(id) {
		return nil, nil
	}
	entries, err := d.find(ctx, c, id, goldap.ScopeBaseObject, filter, standing...)
	if goldap.IsErrorWithCode(err, goldap.LDAPResultNoSuchObject) {
		// If the base is missing too, the fault is the directory's, and must not log everyone out.
		_, err = c.read(ctx, d.users.base, noAttributes)
	}
	return entries, err
}

// whyShut ignores a lockout after wrong passwords, or anyone could end another's login by guessing.
func whyShut(entry *goldap.Entry, now time.Time) string {
	const (
		disabledFlag = 0x2
		// Windows counts ticks of 100 ns since 1601. For "never" it has both zero and the largest number.
		ticksPerSecond    = 10_000_000
		secondsBeforeUnix = 11_644_473_600
		lockedForGood     = "000001010000Z"
	)
	flags, _ := strconv.ParseInt(firstValue(entry, accountControl), 10, 64)
	expires, _ := strconv.ParseInt(firstValue(entry, accountExpires), 10, 64)
	switch {
	case flags&disabledFlag != 0, strings.EqualFold(firstValue(entry, accountLock), "true"), firstValue(entry, lockedTime) == lockedForGood:
		return "is disabled"
	case expires > 0 && expires/ticksPerSecond-secondsBeforeUnix <= now.Unix():
		return "has expired"
	}
	return ""
}
