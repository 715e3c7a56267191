package ldap

import (
	"context"
	"encoding/binary"
	"fmt"
	"strconv"

	goldap "github.com/go-ldap/ldap/v3"
)

const (
	primaryGroupID = "primaryGroupID"
	objectSID      = "objectSid"
)

// primary returns the DN of the one group, usually Domain Users, that Active Directory leaves out of both member
// and memberOf. It is "" on other servers, and when the search account may not see the group.
func (g *Groups) primary(ctx context.Context, c *conn, user *goldap.Entry) (string, error) {
	number, own := firstValue(user, primaryGroupID), user.GetEqualFoldRawAttributeValue(objectSID)
	if !g.hasPrimary() || number == "" || len(own) == 0 {
		return "", nil
	}
	sid, ok := sibling(own, number)
	if !ok {
		return "", fmt.Errorf("%q has a malformed %s or %s", user.DN, objectSID, primaryGroupID)
	}
	group, err := c.read(ctx, "<SID="+sid+">", noAttributes)
	if goldap.IsErrorWithCode(err, goldap.LDAPResultNoSuchObject) {
		return "", nil
	}
	return group.DN, err
}

// sibling returns, as text, the SID with this number in the same domain. A binary SID is a revision, a count, a
// 48-bit authority, and that many 32-bit parts, of which the last is the number.
func sibling(sid []byte, number string) (text string, ok bool) {
	const header, part = 8, 4
	last, err := strconv.ParseUint(number, 10, 32)
	if err != nil || len(sid) < header+part || len(sid) != header+part*int(sid[1]) {
		return "", false
	}
	text = fmt.Sprintf("S-%d-%d", sid[0], binary.BigEndian.Uint64(sid)&(1<<48-1))
	for rest := sid[header:]; len(rest) > part; rest = rest[part:] {
		text += fmt.Sprint("-", binary.LittleEndian.Uint32(rest))
	}
	return fmt.Sprint(text, "-", last), true
}
