package ldap

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"

	goldap "github.com/go-ldap/ldap/v3"
)

// In Active Directory each account has one primary group, usually Domain Users, which is left out of both member and
// memberOf. The group's security identifier (SID) is worked out from these two attributes of the account.
const (
	attrObjectSID      = "objectSid"
	attrPrimaryGroupID = "primaryGroupID"
)

// primaryGroupDN returns the DN of a person's primary group. It returns "" if the server is not Active Directory, if
// the config does not need it, or if the search account may not see the group.
func (g *Groups) primaryGroupDN(ctx context.Context, c *conn, user *goldap.Entry) (string, error) {
	groupRID := firstValue(user, attrPrimaryGroupID)
	userSID := user.GetEqualFoldRawAttributeValue(attrObjectSID)
	if !g.missesPrimaryGroup() || groupRID == "" || len(userSID) == 0 {
		return "", nil
	}
	groupSID, ok := sidWithRID(userSID, groupRID)
	if !ok {
		return "", fmt.Errorf("%q has a malformed %s or %s", user.DN, attrObjectSID, attrPrimaryGroupID)
	}
	group, err := c.readEntry(ctx, "<SID="+groupSID+">", noAttributes)
	if goldap.IsErrorWithCode(err, goldap.LDAPResultNoSuchObject) {
		return "", nil
	}
	if err != nil {
		return "", err
	}
	return group.DN, nil
}

// missesPrimaryGroup reports whether the config relies on member or memberOf, which leave the primary group out.
func (g *Groups) missesPrimaryGroup() bool {
	if g.From == fromMemberOf {
		return strings.EqualFold(g.userAttribute(), attrMemberOf)
	}
	return isDN(g.userAttribute()) && strings.EqualFold(g.memberAttribute(), attrMember)
}

// sidWithRID returns, as text, the SID that is in the same domain as a binary SID and has another relative ID (RID).
//
// A binary SID is a revision byte, a count byte, a 48-bit big-endian authority, and then count 32-bit little-endian
// subauthorities. The last subauthority is the RID, and the others identify the domain.
func sidWithRID(sid []byte, rid string) (text string, ok bool) {
	const (
		headerBytes       = 8
		subauthorityBytes = 4
		authorityMask     = 1<<48 - 1
	)
	ridNumber, err := strconv.ParseUint(rid, 10, 32)
	if err != nil || len(sid) < headerBytes+subauthorityBytes {
		return "", false
	}
	revision := sid[0]
	count := int(sid[1])
	if len(sid) != headerBytes+count*subauthorityBytes {
		return "", false
	}
	authority := binary.BigEndian.Uint64(sid) & authorityMask
	domain := sid[headerBytes : len(sid)-subauthorityBytes]

	var out strings.Builder
	fmt.Fprintf(&out, "S-%d-%d", revision, authority)
	for subauthority := range slices.Chunk(domain, subauthorityBytes) {
		fmt.Fprintf(&out, "-%d", binary.LittleEndian.Uint32(subauthority))
	}
	fmt.Fprintf(&out, "-%d", ridNumber)
	return out.String(), true
}
