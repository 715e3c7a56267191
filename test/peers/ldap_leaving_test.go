//go:build peers

package peers

import (
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"

	goldap "github.com/go-ldap/ldap/v3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/test/internal/flows"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// company is a Sekisho whose one provider, corp, is a directory. The directory's group "admins" administers.
type company struct {
	*h.Server
	app     *h.App
	metrics string
}

func startCompany(t *testing.T, keys string) company {
	t.Helper()
	metrics := h.Address(t)
	s := h.Start(t, h.Setup{
		Config: ldapConfig(map[string]string{"corp": keys}) + `sekisho: {adminIdentities: [], adminGroups: ["corp:admins"], logLevel: info}`,
		Args:   []string{"--metrics-listen", metrics},
	})
	return company{Server: s, app: h.NewApp(t, s, nil), metrics: metrics}
}

// employee is someone's tokens, one of each kind.
type employee struct {
	commandLine string
	personal    string
	app         h.Tokens
}

// logIn needs the password to be h.Password(name).
func (c company) logIn(t *testing.T, name string) employee {
	t.Helper()
	v := c.NewVisitor(t)
	code := c.app.Authorize(t, name, "response_type", "code", "scope", "openid email offline_access")
	return employee{
		commandLine: c.Token(t, name),
		personal:    flows.ShownToken(t, v.Follow(t, h.RequestPersonalToken(t, v, name)).Body),
		app:         h.IssuedTokens(t, c.app.Redeem(t, code)),
	}
}

func (c company) administers(t *testing.T, token string) bool {
	t.Helper()
	resp := c.Do(t, h.Request{Path: "/v1/users", Token: token})
	require.Contains(t, []int{http.StatusOK, http.StatusForbidden}, resp.Status, resp.Body)
	return resp.Status == http.StatusOK
}

func (c company) requireAccess(t *testing.T, e employee, want bool) {
	t.Helper()
	for _, token := range []string{e.commandLine, e.personal, e.app.Access} {
		require.Equal(t, want, c.Accepts(t, token))
	}
	if !want {
		require.Equal(t, "invalid_grant", c.app.Refresh(t, e.app.Refresh).OAuthError(t, http.StatusBadRequest))
	}
}

func (c company) awaitMetric(t *testing.T, line string) {
	t.Helper()
	h.Await(t, line, func() bool {
		return strings.Contains(c.Do(t, h.Request{Path: "http://" + c.metrics + "/metrics"}).Body, "\n"+line+"\n")
	})
}

// staff is a directory in which a test can hire and remove people.
type staff struct {
	admin *goldap.Conn
	// hire adds someone whose password is h.Password(name), and returns their DN.
	hire func(name string) string
	// makeAdmins adds the group "admins" with one member, and returns a function that removes that member.
	makeAdmins func(name, dn string) (demote func())
	disable    func(dn string)
}

// testLeaving needs a provider whose filter is (!(title=former)), and that reads displayName and mail.
func testLeaving(t *testing.T, c company, directory staff) {
	t.Helper()
	annDN := directory.hire("annabel")
	demote := directory.makeAdmins("annabel", annDN)
	ann := c.logIn(t, "annabel")
	require.True(t, c.administers(t, ann.commandLine))

	departures := map[string]func(dn string){
		"deleted":  func(dn string) { require.NoError(t, directory.admin.Del(goldap.NewDelRequest(dn, nil))) },
		"disabled": directory.disable,
		"filtered": func(dn string) { replaceAttribute(t, directory.admin, dn, "title", "former") },
	}
	var leavers []employee
	for name, leave := range departures {
		dn := directory.hire(name)
		leavers = append(leavers, c.logIn(t, name))
		leave(dn)
	}
	replaceAttribute(t, directory.admin, annDN, "displayName", "Ann Other")
	replaceAttribute(t, directory.admin, annDN, "mail", "other@example.test")
	demote()

	assert.Contains(t, c.Recheck(t, "corp").Output(t), "Present: 1. Gone: 3. Ended: 3.")
	for _, leaver := range leavers {
		c.requireAccess(t, leaver, false)
	}
	c.requireAccess(t, ann, true)
	assert.False(t, c.administers(t, ann.commandLine), "she was the group's last member")
	assert.Equal(t, "Ann Other", c.Self(t, ann.commandLine).FullName)
	userInfo := c.Do(t, h.Request{Path: "/oauth/userinfo", Token: ann.app.Access})
	assert.Equal(t, "other@example.test", h.Decode[struct{ Email string }](t, userInfo, http.StatusOK).Email)
}

const leavingAttributes = "attributes: {id: [entryUUID], preferredUsername: [uid], name: [displayName], email: [mail]}"

func hireAt(t *testing.T, admin *goldap.Conn, parent, name string) string {
	t.Helper()
	return addEntry(t, admin, "uid="+name+","+parent,
		"objectClass", "inetOrgPerson", "uid", name, "cn", name, "sn", name, "userPassword", h.Password(name))
}

func addAdminsGroup(t *testing.T, admin *goldap.Conn, member string) string {
	t.Helper()
	return addEntry(t, admin, "cn=admins,"+ldapGroups, "objectClass", "posixGroup", "cn", "admins", "gidNumber", "1", "memberUid", member)
}

func TestLeavingOpenLDAP(t *testing.T) {
	t.Parallel()
	peer := startDirectory(t, "slapd.sh", t.TempDir())
	admin := peer.connect(t, "cn=admin,"+ldapBase, "admin-pw")
	c := startCompany(t, peer.keys(ldapUsers+"?uid?sub?(!(title=former))", leavingAttributes, ldapReader, ldapPosix))
	testLeaving(t, c, staff{
		admin: admin,
		hire:  func(name string) string { return hireAt(t, admin, ldapUsers, name) },
		makeAdmins: func(name, _ string) func() {
			group := addAdminsGroup(t, admin, name)
			return func() { replaceAttribute(t, admin, group, "memberUid") }
		},
		disable: func(dn string) { replaceAttribute(t, admin, dn, "pwdAccountLockedTime", "000001010000Z") },
	})
}

func TestOpenLDAPFaultsEndNobody(t *testing.T) {
	t.Parallel()
	const team = "ou=team," + ldapBase
	peer := startDirectory(t, "slapd.sh", t.TempDir())
	admin := peer.connect(t, "cn=admin,"+ldapBase, "admin-pw")
	addEntry(t, admin, team, "objectClass", "organizationalUnit", "ou", "team")
	people := []string{hireAt(t, admin, team, "ann"), hireAt(t, admin, team, "bob")}
	group := addAdminsGroup(t, admin, "ann")
	replaceAttribute(t, admin, group, "memberUid", "ann", "bob")
	c := startCompany(t, peer.keys(team, ldapByDN, ldapReader, ldapPosix, "timeoutSeconds: 3"))
	ann := c.logIn(t, "ann")
	c.Token(t, "bob")

	endsNobody := func(fault string) {
		t.Helper()
		c.Recheck(t, "corp").Fails(t, 1, "no clear answer about 2")
		c.awaitMetric(t, `sekisho_recheck_identities{finding="unanswered",provider="corp"} 2`)
		c.requireAccess(t, ann, true)
		require.True(t, c.administers(t, ann.commandLine), fault)
	}
	recovers := func() {
		t.Helper()
		c.AwaitRecheck(t, "corp")
		c.awaitMetric(t, `sekisho_recheck_identities{finding="present",provider="corp"} 2`)
	}

	peer.Signal(syscall.SIGSTOP)
	t.Cleanup(func() { peer.Signal(syscall.SIGCONT) })
	endsNobody("slow")
	peer.Signal(syscall.SIGCONT)
	recovers()

	peer.Stop()
	endsNobody("down")
	c.awaitMetric(t, `sekisho_provider_up{provider="corp"} 0`)
	assert.NotContains(t, c.Gateway().Log(), "AuthenticatorService/RecheckIdentity", "no check has a log line of its own")
	peer.Start(t)
	peer.AwaitPort(t, peer.address)
	admin = peer.connect(t, "cn=admin,"+ldapBase, "admin-pw")
	recovers()

	for _, dn := range []string{group, ldapGroups, people[0], people[1], team} {
		require.NoError(t, admin.Del(goldap.NewDelRequest(dn, nil)))
		if dn != people[0] {
			endsNobody("without " + dn)
		}
	}
	assert.Equal(t, http.StatusServiceUnavailable, c.app.Refresh(t, ann.app.Refresh).Status)
}

func TestOpenLDAPGroupsThatCannotBeSeenAreNotRemoved(t *testing.T) {
	t.Parallel()
	peer := startDirectory(t, "slapd.sh", t.TempDir())
	admin := peer.connect(t, "cn=admin,"+ldapBase, "admin-pw")
	const alice = "uid=alice," + ldapUsers
	recheck := func(p provider.Provider) provider.Identity {
		identity, err := p.Recheck.Recheck(t.Context(), alice)
		require.NoError(t, err)
		return identity
	}
	open := func(keys ...string) provider.Provider {
		return openLDAPProvider(t, peer.keys(ldapUsers, append(keys, ldapByDN)...))
	}
	providers := []provider.Provider{open(ldapSearch), open(ldapMemberOf)}
	for _, p := range providers {
		assert.False(t, recheck(p).GroupsKnown, "a directory with no groups yet fails no check")
	}

	group := addEntry(t, admin, "cn=ops,"+ldapGroups, "objectClass", "groupOfNames", "cn", "ops", "member", alice)
	for _, p := range providers {
		assert.Equal(t, []string{"ops"}, recheck(p).Groups)
	}
	replaceAttribute(t, admin, group, "member", "cn=placeholder")
	for _, p := range providers {
		identity := recheck(p)
		assert.True(t, identity.GroupsKnown)
		assert.Empty(t, identity.Groups)
	}

	// Only the reader may search by mail, so to anyone else it is a member attribute that cannot be read.
	byMail := strings.Replace(ldapSearch, "}", ", memberAttribute: mail}", 1)
	assert.True(t, recheck(open(byMail, ldapReader)).GroupsKnown)
	assert.False(t, recheck(open(byMail)).GroupsKnown)

	require.NoError(t, admin.Del(goldap.NewDelRequest(group, nil)))
	for _, p := range providers {
		identity := recheck(p)
		assert.False(t, identity.GroupsKnown)
		assert.True(t, identity.GroupsHidden)
	}
}

func TestAnEmptyGroupBaseIsUnclearOnlyForThoseWhoHadGroups(t *testing.T) {
	t.Parallel()
	peer := startDirectory(t, "slapd.sh", t.TempDir())
	admin := peer.connect(t, "cn=admin,"+ldapBase, "admin-pw")
	hireAt(t, admin, ldapUsers, "ann")
	hireAt(t, admin, ldapUsers, "bob")
	group := addAdminsGroup(t, admin, "ann")
	c := startCompany(t, peer.keys(ldapUsers, ldapByDN, ldapReader, ldapPosix))
	ann, bob := c.logIn(t, "ann"), c.logIn(t, "bob")

	require.NoError(t, admin.Del(goldap.NewDelRequest(group, nil)))
	// The provider is opened anew, and so has never seen a group.
	reopened := peer.keys(ldapUsers, ldapByDN, ldapReader, ldapPosix, "timeoutSeconds: 9")
	c.Reconfigure(t, ldapConfig(map[string]string{"corp": reopened}))
	c.Recheck(t, "corp").Fails(t, 1, "no clear answer about 1")
	c.awaitMetric(t, `sekisho_recheck_identities{finding="unanswered",provider="corp"} 1`)
	h.Await(t, "the remedy in the log", func() bool { return strings.Contains(c.Gateway().Log(), "check groups.baseDN") })
	assert.True(t, c.administers(t, ann.commandLine))
	assert.Equal(t, http.StatusServiceUnavailable, c.app.Refresh(t, ann.app.Refresh).Status)
	h.IssuedTokens(t, c.app.Refresh(t, bob.app.Refresh))

	assert.False(t, c.administers(t, c.Token(t, "ann")))
	assert.Contains(t, c.Recheck(t, "corp").Output(t), "Present: 2.")
}

func TestAWrongBaseDNIsHeldUntilConfirmed(t *testing.T) {
	t.Parallel()
	peer := startDirectory(t, "slapd.sh", t.TempDir())
	admin := peer.connect(t, "cn=admin,"+ldapBase, "admin-pw")
	addAdminsGroup(t, admin, "alice")
	keys := func(base string) string { return peer.keys(base, ldapByUUID, ldapReader, ldapPosix) }
	c := startCompany(t, keys(ldapUsers))
	alice := c.logIn(t, "alice")
	for i := range 20 {
		name := fmt.Sprint("person", i)
		hireAt(t, admin, ldapUsers, name)
		c.Token(t, name)
	}
	setBase := func(base string) { c.Reconfigure(t, ldapConfig(map[string]string{"corp": keys(base)})) }

	setBase("ou=contractors," + ldapUsers)
	c.Recheck(t, "corp").Fails(t, 1, "--confirm")
	c.awaitMetric(t, `sekisho_recheck_held{provider="corp"} 1`)
	c.requireAccess(t, alice, true)
	assert.False(t, c.administers(t, alice.commandLine))

	setBase(ldapUsers)
	assert.Contains(t, c.Recheck(t, "corp").Output(t), "Present: 21. Gone: 0.")
	c.awaitMetric(t, `sekisho_recheck_held{provider="corp"} 0`)
	assert.True(t, c.administers(t, alice.commandLine))

	setBase("ou=contractors," + ldapUsers)
	assert.Contains(t, c.Recheck(t, "corp").With("--confirm").Output(t), "Ended: 21.")
	c.requireAccess(t, alice, false)
}
