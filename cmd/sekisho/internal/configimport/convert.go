// Package configimport turns an openshift-ansible inventory, or an OpenShift 4 OAuth resource with its Secrets and
// ConfigMaps, into a config and the files that it names. It opens no connection, and no message holds a secret.
package configimport

import (
	"cmp"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/textfile"
)

const (
	configName = "config.yaml"
	// maxInputBytes is the limit on an htpasswd file, which an input may hold.
	maxInputBytes = 64 * textfile.MiB
)

// Result is a conversion that has not been written yet.
type Result struct {
	// Files ends with the config.
	Files []File
	// Notes is what was left out or changed.
	Notes config.Problems
	// Missing is the files that the config names and that could not be found. It is of no use without them.
	Missing config.Problems
	// Warnings is what the config's own rules say about it.
	Warnings config.Problems

	dir string
}

// ConfigPath is where Write puts the config.
func (r *Result) ConfigPath() string { return filepath.Join(r.dir, configName) }

type converter struct {
	inventory inventory
	resources []*resource
	read      map[string]bool
	budget    int

	config          *value
	taken           map[string]bool
	result          Result
	problems, notes messages
}

// Convert reads the inputs and makes a config for dir. The error is a config.Problems, with the inputs' lines.
func Convert(inputs []string, dir string, kinds config.ProviderKinds) (*Result, error) {
	c := newConverter(dir)
	for _, input := range inputs {
		c.readFile(input, true)
	}
	for _, file := range c.inventory.varsFiles() {
		c.readFile(file, false)
	}
	return c.convert(strings.Join(inputs, ", "), kinds)
}

func newConverter(dir string) *converter {
	return &converter{
		inventory: inventory{members: map[string][]scope{}, variables: map[string][]assignment{}, used: map[string]bool{}},
		read:      map[string]bool{},
		budget:    mostNodes,
		config:    mapAt(place{}),
		taken:     map[string]bool{configName: true},
		result:    Result{dir: dir},
		problems:  messages{},
		notes:     messages{},
	}
}

func (c *converter) convert(inputs string, kinds config.ProviderKinds) (*Result, error) {
	switch {
	case len(c.problems) > 0:
	case len(c.resources) > 0 && len(c.inventory.variables) > 0:
		c.fail(c.resources[0].body.at, "", "is an OpenShift 4 resource, and other input is Ansible's; import one or the other")
	case len(c.resources) > 0:
		c.fromResources()
	default:
		c.fromInventory(inputs)
	}
	if len(c.problems) == 0 {
		c.finish(kinds)
	}
	if len(c.problems) > 0 {
		return nil, c.problems.sorted()
	}
	c.result.Notes = c.notes.sorted()
	return &c.result, nil
}

func (c *converter) readFile(file string, asked bool) {
	absolute, _ := filepath.Abs(file)
	if c.read[absolute] {
		return
	}
	c.read[absolute] = true
	text, err := textfile.Read(file, maxInputBytes)
	switch vault := strings.HasPrefix(string(text), "$ANSIBLE_VAULT"); {
	case err != nil:
		c.fail(place{}, "", "%v", err)
	case vault && asked:
		c.fail(place{file, 1}, "", `is encrypted; give a copy that "ansible-vault" has decrypted`)
	case vault:
		c.note(place{file, 1}, "", `is encrypted and was not read; if it has login settings, give a decrypted copy too`)
	default:
		if !asked {
			c.note(place{file: file}, "", "was read too, as Ansible would")
		}
		c.readText(file, string(text))
	}
}

func (c *converter) readText(file, text string) {
	// Joining files that each have a byte order mark leaves one at the start of a line.
	text = strings.ReplaceAll(text, "\n\uFEFF", "\n")
	if start := strings.TrimSpace(text); strings.HasPrefix(start, "```") || strings.HasPrefix(start, "//") {
		c.fail(place{file, 1}, "", `starts with a Markdown fence or a "//" comment; remove it`)
		return
	}
	if isINI(text) {
		c.inventory.dirs = append(c.inventory.dirs, filepath.Dir(file))
		c.readINI(file, text)
		return
	}
	for _, document := range c.readDocuments(file, text) {
		switch {
		case !c.sound("", document):
		case document.is(listShape) && len(document.items) > 0 && document.items[0].get("kind") != nil:
			for _, item := range document.items {
				c.readResource(item, "")
			}
		case !document.is(mapShape):
			c.fail(document.at, "", "is not an inventory, a file of variables or a Kubernetes resource")
		case document.get("oauthConfig") != nil:
			c.fail(document.at, "", "is a master-config.yaml, which needs no import; use it as the config")
		case document.get("kind") != nil && !slices.ContainsFunc(document.keys, isOurVariable):
			c.readResource(document, "")
		default:
			c.readAnsibleYAML(document)
		}
	}
}

// spend charges for a node, and reports whether the walk may go on.
func (c *converter) spend(at place, depth int, text string) bool {
	const bytesPerNode = 128
	if c.budget < 0 {
		return false
	}
	if c.budget -= 1 + len(text)/bytesPerNode; c.budget < 0 || depth > deepest {
		c.budget = -1
		c.fail(at, "", "refers to itself, or expands without reasonable bound")
	}
	return c.budget >= 0
}

func (c *converter) fail(at place, key, format string, args ...any) {
	const mostProblems = 100
	if len(c.problems) < mostProblems {
		c.problems.add(at.problem(key, format, args...))
	}
}

func (c *converter) note(at place, key, format string, args ...any) {
	c.notes.add(at.problem(key, format, args...))
}

// messages is a set, since a variable that serves several providers is read once for each.
type messages map[config.Problem]bool

func (m messages) add(problem config.Problem) { m[problem] = true }

func (m messages) sorted() config.Problems {
	return slices.SortedFunc(maps.Keys(m), func(a, b config.Problem) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Error(), b.Error()))
	})
}
