package access

import (
	"maps"
	"slices"
	"strings"

	"github.com/sekisho/sekisho/internal/names"
)

// model is what the manual says the records must be. It knows nothing of epochs: it just strikes tokens out.
type model struct {
	users      map[string]modelUser
	identities map[string]modelIdentity
	// logins are those that have not ended, by a description of each.
	logins map[string]login
}

type modelUser struct {
	disabled bool
	listed   []string
}

type modelIdentity struct {
	// user is empty if the identity is not linked.
	user   string
	groups []string
}

// login is all that one login has yielded.
type login struct {
	user, identity string
	accessTokens   []string
	refreshToken   string
}

func newModel() model {
	return model{users: map[string]modelUser{}, identities: map[string]modelIdentity{}, logins: map[string]login{}}
}

// clone may copy shallowly, because the slices are never changed in place.
func (m model) clone() model {
	return model{users: maps.Clone(m.users), identities: maps.Clone(m.identities), logins: maps.Clone(m.logins)}
}

func accountOf(identity string) string {
	_, account, _ := strings.Cut(identity, ":")
	return account
}

// logIn applies the mapping method add, and returns the user, or "" for a refusal.
func (m model) logIn(identity string, groups []string) string {
	stored, known := m.identities[identity]
	name := stored.user
	if !known {
		name = accountOf(identity)
		for _, user := range m.users {
			if user.disabled && slices.Contains(user.listed, identity) {
				return ""
			}
		}
	}
	if name == "" || m.users[name].disabled {
		return ""
	}
	m.list(name, identity)
	m.identities[identity] = modelIdentity{user: name, groups: groups}
	return name
}

func (m model) list(name, identity string) {
	user := m.users[name]
	if !slices.Contains(user.listed, identity) {
		user.listed = slices.Concat(user.listed, []string{identity})
	}
	m.users[name] = user
}

func (m model) endIdentity(identity string) {
	maps.DeleteFunc(m.logins, func(_ string, l login) bool { return l.identity == identity })
}

func (m model) endUser(name string) {
	maps.DeleteFunc(m.logins, func(_ string, l login) bool { return l.user == name })
}

func (m model) unlink(identity string) {
	name := m.identities[identity].user
	if user, linked := m.users[name]; linked {
		user.listed = slices.DeleteFunc(slices.Clone(user.listed), func(listed string) bool { return listed == identity })
		m.users[name] = user
	}
	m.identities[identity] = modelIdentity{}
	m.endIdentity(identity)
}

func (m model) link(identity, name string) {
	if m.identities[identity].user == name {
		return
	}
	m.unlink(identity)
	m.list(name, identity)
	m.identities[identity] = modelIdentity{user: name}
}

func (m model) setDisabled(name string, disabled bool) {
	m.users[name] = modelUser{disabled: disabled, listed: m.users[name].listed}
	if disabled {
		m.endUser(name)
	}
}

func (m model) deleteUser(name string) {
	delete(m.users, name)
	maps.DeleteFunc(m.identities, func(_ string, identity modelIdentity) bool { return identity.user == name })
	m.endUser(name)
}

// groupsOf returns the groups that the user has from the providers in the config.
func (m model) groupsOf(name string, configured map[string]bool) []string {
	groups := []string{"system:authenticated:oauth"}
	for identity, stored := range m.identities {
		if stored.user == name && configured[names.ProviderOf(identity)] {
			groups = append(groups, stored.groups...)
		}
	}
	slices.Sort(groups)
	return slices.Compact(groups)
}
