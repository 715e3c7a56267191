package ldap

import (
	"slices"
	"strings"
	"testing"

	goldap "github.com/go-ldap/ldap/v3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/services/authenticator/provider"
)

const (
	guid    = "\xff\xfe\x00\x0a\x2f\x3a\x25\x80\x01\x02\x03\x04\x05\x06\x07\x08"
	account = "bindDN: cn=reader, bindPassword: right"
)

func TestFirstAttributeWithAValueWins(t *testing.T) {
	f := always(t, found(annDN, values{"UID": {"Ann"}, "displayName": {" "}, "cn": {"Ann A", "other"}, "mail": {"ann@test"}}))
	const keys = "attributes: {id: [absent, DN], name: [displayName, cn], email: [mail, cn], preferredUsername: [uid]}"
	want := provider.Identity{ID: annDN, PreferredUsername: "Ann", FullName: "Ann A", Email: "ann@test", GroupsKnown: true}
	assert.Equal(t, want, mustLogIn(t, f.provider(t, keys)))
	want.PreferredUsername = "ann"
	assert.Equal(t, want, mustLogIn(t, f.provider(t, keys, "lowerCaseNames: true")))
	_, err := logIn(t, f.provider(t, "attributes: {id: [absent]}"))
	requireFailure(t, err, "no value for the id (absent)")
}

func TestBinaryID(t *testing.T) {
	for encoding, id := range map[string]string{"plain": guid, "openshift4": "__4ACi86JYABAgMEBQYHCA"} {
		f := always(t, found(annDN, values{"objectGUID": {guid}}))
		d := f.provider(t, "attributes: {id: [objectGUID]}, idEncoding: "+encoding)
		assert.Equal(t, id, mustLogIn(t, d).ID)
		again, err := d.Recheck(t.Context(), id)
		require.NoError(t, err)
		assert.Equal(t, id, again.ID)
		assert.Contains(t, f.requests(), "search (&(&(objectClass=*)(uid=*))"+equals("objectGUID", guid)+")")
		_, err = d.Recheck(t.Context(), "someone else")
		require.ErrorIs(t, err, provider.ErrRejected)
	}
}

func TestEmptyPasswordIsNeverSent(t *testing.T) {
	f := start(t, &fake{})
	_, err := f.provider(t, byDN).CheckPassword(t.Context(), "ann", nil)
	require.ErrorIs(t, err, provider.ErrRejected)
	assert.Zero(t, f.connections.Load())
}

func TestReferencesAreNeitherCountedNorFollowed(t *testing.T) {
	f := always(t, fakeReply{entries: ann().entries, references: 3})
	assert.Equal(t, annDN, mustLogIn(t, f.provider(t, byDN)).ID)
	assert.Equal(t, []string{"search (&(objectClass=*)(uid=ann))", "bind " + annDN}, f.requests())
	_, err := logIn(t, always(t, fakeReply{references: 1}).provider(t, byDN))
	require.ErrorIs(t, err, provider.ErrRejected)
}

func TestSearchesThatAdmitNobody(t *testing.T) {
	for cause, reply := range map[string]fakeReply{
		"referrals are not followed; check the base DN": {code: goldap.LDAPResultReferral},
		"No Such Object":          {code: goldap.LDAPResultNoSuchObject},
		"more than one entry":     {entries: ann().entries, code: goldap.LDAPResultSizeLimitExceeded},
		"matches: \"uid=Ann":      {entries: slices.Repeat(ann().entries, 2)},
		"has no DN":               found("", nil),
		"over the limit of 4 MiB": found(annDN, values{"cn": {strings.Repeat("x", maxReplyBytes)}}),
	} {
		f := always(t, reply)
		_, err := logIn(t, f.provider(t, byDN))
		requireFailure(t, err, cause)
		assert.Len(t, f.requests(), 1, "no bind")
	}
}

func TestBindResults(t *testing.T) {
	answering := func(code int) *fake { return start(t, &fake{onBind: func(string) int { return code }}) }
	for _, code := range []int{48, 49} {
		_, err := logIn(t, answering(code).provider(t, byDN))
		require.ErrorIs(t, err, provider.ErrRejected)
		_, err = logIn(t, answering(code).provider(t, byDN, account))
		requireFailure(t, err, "bindPassword")
	}
	_, err := logIn(t, answering(53).provider(t, byDN))
	requireFailure(t, err, "Unwilling")
}

func TestNoSearchRunsAsTheLastUser(t *testing.T) {
	for keys, rebind := range map[string]string{account: "bind cn=reader", `bindDN: ""`: "bind "} {
		f := start(t, &fake{})
		d := f.provider(t, byDN, keys)
		mustLogIn(t, d)
		before := len(f.requests())
		mustLogIn(t, d)
		assert.Equal(t, rebind, f.requests()[before])
		assert.EqualValues(t, 1, f.connections.Load())
	}
}

func TestRefusedStartTLSSendsNothing(t *testing.T) {
	f := start(t, &fake{})
	p, err := openWith(t, byDN, account, `url: "`+f.url+`"`)
	require.NoError(t, err)
	requireFailure(t, p.Probe(t.Context()), "refused StartTLS")
	assert.Empty(t, f.requests())
}

func TestSteps(t *testing.T) {
	d := start(t, &fake{}).provider(t, byDN, account, "groups: {from: memberOf}")
	require.NoError(t, d.probe(t.Context()))
	var steps []string
	_, err := d.CheckPassword(provider.WithSteps(t.Context(), func(step, outcome string) {
		steps = append(steps, step)
		assert.NotContains(t, outcome, "hunter2")
	}), "ann", []byte("hunter2"))
	require.ErrorIs(t, err, provider.ErrRejected)
	assert.NotContains(t, err.Error(), "hunter2")
	assert.Equal(t, []string{"connect", "TLS", "bind", "search"}, steps)

	steps = nil
	_, err = d.CheckPassword(provider.WithSteps(t.Context(), func(step, _ string) { steps = append(steps, step) }), "ann", []byte("right"))
	require.NoError(t, err)
	assert.Equal(t, []string{"connect", "TLS", "bind", "search", "bind", "attributes", "groups"}, steps)
}

func TestRecheckOfShutAccounts(t *testing.T) {
	for _, c := range []struct {
		attribute, value string
		want             error
	}{
		{accountControl, "512", nil},
		{accountControl, "514", provider.ErrRejected},
		{accountExpires, "0", nil},
		{accountExpires, "9223372036854775807", nil},
		{accountExpires, "159000000000000000", nil},
		{accountExpires, "132000000000000000", provider.ErrRejected},
		{accountLock, "TRUE", provider.ErrRejected},
		{lockedTime, "000001010000Z", provider.ErrRejected},
		{lockedTime, "20250101000000Z", nil},
	} {
		_, err := always(t, found(annDN, values{c.attribute: {c.value}})).provider(t, byDN).Recheck(t.Context(), annDN)
		assert.ErrorIs(t, err, c.want, "%v", c)
	}
}

func TestRecheckWithoutABaseIsNotARejection(t *testing.T) {
	_, err := always(t, fakeReply{code: goldap.LDAPResultNoSuchObject}).provider(t, byDN).Recheck(t.Context(), annDN)
	requireFailure(t, err, "check the base DN")
}
