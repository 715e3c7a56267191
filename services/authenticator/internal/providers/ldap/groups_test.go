package ldap

import (
	"fmt"
	"testing"

	goldap "github.com/go-ldap/ldap/v3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestMemberOf(t *testing.T) {
	f := always(t, found(annDN, values{"memberOf": {`cn=R\2C D,OU=Groups,dc=test`, "cn=admins,ou=other,dc=test"}, "isMemberOf": {"cn=x,dc=test"}}))
	for keys, want := range map[string][]string{
		"":                            {"R, D", "admins"},
		`baseDN: "ou=groups,dc=test"`: {"R, D"},
		"baseDN: dc=none":             nil,
		"userAttribute: isMemberOf":   {"x"},
		"userAttribute: isMemberOf, nameAttribute: dn": {"cn=x,dc=test"},
	} {
		identity := mustLogIn(t, f.provider(t, byDN, "groups: {from: memberOf, "+keys+"}"))
		assert.Equal(t, want, identity.Groups, keys)
		assert.True(t, identity.GroupsKnown)
	}
}

// inRanges sends memberOf as Active Directory does, 1,500 values at a time.
func inRanges(total int) *fake {
	return &fake{onSearch: func(s fakeSearch) fakeReply {
		first := 0
		_, _ = fmt.Sscanf(s.attributes[0], "memberOf;range=%d-*", &first)
		name := fmt.Sprintf("memberOf;range=%d-%d", first, first+1499)
		if first+1500 >= total {
			name = fmt.Sprintf("memberOf;range=%d-*", first)
		}
		var dns []string
		for i := first; i < min(first+1500, total); i++ {
			dns = append(dns, fmt.Sprintf("cn=g%d,dc=test", i))
		}
		return found(annDN, values{name: dns})
	}}
}

func TestRangedMemberOf(t *testing.T) {
	const keys = byDN + ", groups: {from: memberOf}"
	groups := mustLogIn(t, start(t, inRanges(5000)).provider(t, keys)).Groups
	require.Len(t, groups, 5000)
	assert.Equal(t, "g4999", groups[4999])
	_, err := logIn(t, start(t, inRanges(5001)).provider(t, keys))
	require.ErrorIs(t, err, errTooManyGroups)

	for cause, attributes := range map[string]values{
		"did not send": {"memberOf;range=0-0": {"cn=a"}},
		"bad range":    {"memberOf;range=0-x": {"cn=a"}},
		"is not a DN":  {"memberOf": {"admins"}},
	} {
		_, err := logIn(t, always(t, found(annDN, attributes)).provider(t, keys))
		requireFailure(t, err, cause)
	}
}

func TestGroupSearchNeverGivesAPart(t *testing.T) {
	group := found("cn=a,o=groups", values{"cn": {"a"}})
	many := fakeReply{}
	for range 5001 {
		many.entries = append(many.entries, group.entries...)
	}
	for cause, reply := range map[string]fakeReply{
		"raise the server's size limit": {entries: group.entries, code: goldap.LDAPResultSizeLimitExceeded},
		"no value for nameAttribute":    found("ou=a,o=groups", nil),
		"limit of 5000":                 many,
	} {
		f := start(t, &fake{onSearch: func(s fakeSearch) fakeReply {
			if s.base == "o=groups" {
				return reply
			}
			return ann()
		}})
		_, err := logIn(t, f.provider(t, byDN, "groups: {from: search, baseDN: o=groups}"))
		requireFailure(t, err, cause)
	}
}

func TestDirectoryDataIsEscaped(t *testing.T) {
	f := always(t, found(`cn=a\,*)(cn=*,dc=test`, values{"uid": {"*"}, "cn": {"g"}}))
	mustLogIn(t, f.provider(t, byDN, "groups: {from: search, baseDN: o=groups}"))
	assert.Contains(t, f.requests(), `search (&(objectClass=*)(member=cn=a\5c,\2a\29\28cn=\2a,dc=test))`)
	mustLogIn(t, f.provider(t, byDN, "groups: {from: search, baseDN: o=groups, userAttribute: uid, memberAttribute: memberUid}"))
	assert.Contains(t, f.requests(), `search (&(objectClass=*)(memberUid=\2a))`)
}

func TestPrimaryGroup(t *testing.T) {
	const sid = "\x01\x03\x00\x00\x00\x00\x00\x05" + "\x15\x00\x00\x00" + "\xff\xff\xff\xff" + "\x50\x04\x00\x00"
	directory := func(own string, group fakeReply) *directory {
		return start(t, &fake{onSearch: func(s fakeSearch) fakeReply {
			if s.base == "<SID=S-1-5-21-4294967295-513>" {
				return group
			}
			return found(annDN, values{"memberOf": {"cn=a"}, "primaryGroupID": {"513"}, "objectSid": {own}})
		}}).provider(t, byDN, "groups: {from: memberOf}")
	}
	assert.Equal(t, []string{"a", "Domain Users"}, mustLogIn(t, directory(sid, found("CN=Domain Users,dc=test", nil))).Groups)
	assert.Equal(t, []string{"a"}, mustLogIn(t, directory(sid, fakeReply{code: goldap.LDAPResultNoSuchObject})).Groups)
	_, err := logIn(t, directory(sid, fakeReply{code: goldap.LDAPResultOther}))
	requireFailure(t, err, "<SID=")
	_, err = logIn(t, directory(sid[:19], fakeReply{}))
	requireFailure(t, err, "malformed")
}

func TestWithoutTheKeyThereAreNoGroups(t *testing.T) {
	identity := mustLogIn(t, always(t, found(annDN, values{"memberOf": {"cn=a"}})).provider(t, byDN))
	assert.Empty(t, identity.Groups)
	assert.True(t, identity.GroupsKnown, "or the stored ones would stay for good")
}
