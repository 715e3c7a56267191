package configimport

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	allGroup     = "all"
	clusterGroup = "OSEv3"
	mastersGroup = "masters"
)

// scope is a group or a host.
type scope struct {
	name string
	host bool
}

type assignment struct {
	scope scope
	// varsFile is true outside the inventory itself, as in group_vars.
	varsFile bool
	value    *value
	at       place
}

// inventory is every assignment in the Ansible files, and who is in which group.
type inventory struct {
	members   map[string][]scope
	variables map[string][]assignment
	used      map[string]bool
	// dirs holds the directory of each inventory file.
	dirs []string
	// reaching caches the scopes that hold a master.
	reaching map[scope]bool
}

func (inv *inventory) contain(group string, member scope) {
	inv.members[group] = append(inv.members[group], member)
}

func (inv *inventory) assign(to scope, name string, v *value, at place) {
	inv.variables[name] = append(inv.variables[name], assignment{scope: to, value: v, at: at})
}

// masterScopes returns the masters, and the groups that hold any.
func (inv *inventory) masterScopes() map[scope]bool {
	if inv.reaching != nil {
		return inv.reaching
	}
	parents := map[scope][]scope{}
	for group, members := range inv.members {
		for _, member := range members {
			parents[member] = append(parents[member], scope{name: group})
		}
	}
	masters := closure([]scope{{name: mastersGroup}}, func(s scope) []scope {
		if s.host {
			return nil
		}
		return inv.members[s.name]
	})
	inv.reaching = closure(slices.Collect(maps.Keys(masters)), func(s scope) []scope { return parents[s] })
	inv.reaching[scope{name: allGroup}], inv.reaching[scope{name: clusterGroup}] = true, true
	return inv.reaching
}

func closure(queue []scope, next func(scope) []scope) map[scope]bool {
	found := map[scope]bool{}
	for ; len(queue) > 0; queue = queue[1:] {
		if !found[queue[0]] {
			found[queue[0]] = true
			queue = append(queue, next(queue[0])...)
		}
	}
	return found
}

// rank is Ansible's precedence: a host, then group_vars, then the inventory; and a child group before its parent.
func (a assignment) rank() int {
	rank := 2
	switch {
	case a.scope.host:
		rank = 8
	case a.scope.name == allGroup:
		rank = 0
	case a.scope.name == clusterGroup:
		rank = 1
	}
	if a.varsFile {
		rank += 3
	}
	return rank
}

// lookup returns the value that the masters get, or nil.
func (c *converter) lookup(name string) *value {
	inv := &c.inventory
	inv.used[name] = true
	var applying []assignment
	for _, a := range inv.variables[name] {
		// With no masters listed, nothing says that a group is not theirs.
		if len(inv.members[mastersGroup]) == 0 || inv.masterScopes()[a.scope] {
			applying = append(applying, a)
		} else {
			c.note(a.at, name, "is set for %s, which is no master and holds none", a.scope.name)
		}
	}
	if len(applying) == 0 {
		return nil
	}
	slices.SortStableFunc(applying, func(a, b assignment) int { return a.rank() - b.rank() })
	winner := applying[len(applying)-1]
	for _, a := range applying {
		switch {
		case a.value.equal(winner.value):
		case a.rank() == winner.rank() && (a.scope != winner.scope || a.at.file != winner.at.file):
			c.fail(a.at, name, "has another value at %s, and neither outranks the other; remove one", winner.at)
		default:
			c.note(a.at, name, "is overridden by %s", winner.at)
		}
	}
	return winner.value
}

// readAnsibleYAML adds a YAML inventory or a file of variables.
func (c *converter) readAnsibleYAML(document *value) {
	isGroup := func(v *value) bool { return v.get("hosts") != nil || v.get("vars") != nil || v.get("children") != nil }
	owner, named := scopeOfFile(document.at.file)
	if !named && slices.ContainsFunc(document.items, isGroup) && !slices.ContainsFunc(document.keys, isOurVariable) {
		c.inventory.dirs = append(c.inventory.dirs, filepath.Dir(document.at.file))
		for name, group := range document.all {
			c.readGroup(name, group)
		}
		return
	}
	for name, v := range document.all {
		c.inventory.variables[name] = append(c.inventory.variables[name], assignment{owner, true, v, v.at})
	}
}

func (c *converter) readGroup(name string, group *value) {
	for key, part := range group.all {
		if key != "vars" && key != "hosts" && key != "children" || !part.is(mapShape) && !part.empty() {
			c.fail(part.at, key, "a group holds only hosts, vars and children, each a mapping")
			continue
		}
		for member, v := range part.all {
			switch key {
			case "vars":
				c.inventory.assign(scope{name: name}, member, v, v.at)
			case "children":
				c.inventory.contain(name, scope{name: member})
				c.readGroup(member, v)
			default:
				host := scope{name: member, host: true}
				c.inventory.contain(name, host)
				for variable, item := range v.all {
					c.inventory.assign(host, variable, item, item.at)
				}
			}
		}
	}
}

var varsExtensions = []string{"", ".yml", ".yaml", ".json"}

// scopeOfFile says whose variables a file holds, and whether its path says so.
func scopeOfFile(file string) (owner scope, named bool) {
	for _, path := range []string{file, filepath.Dir(file)} {
		name := filepath.Base(path)
		if extension := filepath.Ext(name); slices.Contains(varsExtensions, extension) {
			name = strings.TrimSuffix(name, extension)
		}
		if dir := filepath.Base(filepath.Dir(path)); dir == "group_vars" || dir == "host_vars" {
			return scope{name: name, host: dir == "host_vars"}, true
		}
	}
	return scope{name: clusterGroup}, false
}

// varsFiles lists the masters' files in the group_vars and host_vars beside each inventory. Ansible reads them
// unasked, so leaving them out could import a setting that the cluster never had.
func (inv *inventory) varsFiles() (files []string) {
	for _, dir := range inv.dirs {
		for _, pattern := range []string{"group_vars/*", "group_vars/*/*", "host_vars/*", "host_vars/*/*"} {
			files = append(files, globUnder(dir, pattern)...)
		}
	}
	return slices.DeleteFunc(files, func(file string) bool {
		owner, _ := scopeOfFile(file)
		base := filepath.Base(file)
		info, err := os.Stat(file)
		return err == nil && info.IsDir() || !inv.masterScopes()[owner] || base[0] == '.' || strings.HasSuffix(base, "~") ||
			base != owner.name && !slices.Contains(varsExtensions, filepath.Ext(base))
	})
}

// globUnder keeps the directory's own name from being read as a pattern.
func globUnder(dir, pattern string) []string {
	matches, _ := fs.Glob(os.DirFS(dir), pattern)
	for i, match := range matches {
		matches[i] = filepath.Join(dir, match)
	}
	return matches
}
