package configimport

import (
	"path/filepath"
	"regexp"
	"strings"
	"unicode/utf8"
)

var (
	reference = regexp.MustCompile(`\{\{\s*([A-Za-z_]\w*)\s*\}\}`)
	jinja     = regexp.MustCompile(`(?s)\{\{.*\}\}|\{%.*%\}`)
)

// variable returns a copy of a variable's value with its references filled in, or nil.
func (c *converter) variable(name string) *value {
	return c.expand(name, c.lookup(name), 0)
}

// structured is variable for a list or a mapping, which Ansible also takes inside quotes.
func (c *converter) structured(name string, want shape) *value {
	v := c.variable(name)
	if text := strings.TrimSpace(v.str()); text != "" && closers[text[0]] != "" {
		if v = parseLiteral(v.at, text); !c.sound(name, v) {
			return nil
		}
	}
	return c.want(name, v, want)
}

// expand fills in "{{ name }}". Any other Jinja is refused, rather than taken for a password or a host name.
func (c *converter) expand(name string, v *value, depth int) *value {
	if v == nil {
		return nil
	}
	if !c.spend(v.at, depth, v.text) || !c.sound(name, v) {
		return textAt(v.at, "")
	}
	out := &value{at: v.at, shape: v.shape, text: v.text, keys: append([]string(nil), v.keys...)}
	for _, item := range v.items {
		out.items = append(out.items, c.expand(name, item, depth+1))
	}
	if v.verbatim {
		return out
	}
	if jinja.MatchString(reference.ReplaceAllString(v.text, "")) {
		c.fail(v.at, name, `has Jinja other than "{{ variable }}"; write the value itself`)
		return out
	}
	if match := reference.FindStringSubmatch(v.text); match != nil && match[0] == strings.TrimSpace(v.text) {
		return c.follow(name, v.at, match[1], depth)
	}
	out.text = reference.ReplaceAllStringFunc(v.text, func(match string) string {
		return c.want(name, c.follow(name, v.at, strings.Trim(match, "{} \t\n"), depth), textShape).str()
	})
	return out
}

func (c *converter) follow(name string, at place, target string, depth int) *value {
	if v := c.lookup(target); v != nil {
		return c.expand(name, v, depth+1)
	}
	if target == "inventory_dir" {
		if dir, err := filepath.Abs(c.inventory.home(at)); err == nil {
			return textAt(at, dir)
		}
	}
	c.fail(at, name, "refers to the variable %s, which none of the files sets", target)
	return textAt(at, "")
}

// home is the directory of the inventory that a place belongs to.
func (inv *inventory) home(at place) string {
	dir := filepath.Dir(at.file)
	if _, named := scopeOfFile(at.file); named {
		if !strings.HasSuffix(dir, "group_vars") && !strings.HasSuffix(dir, "host_vars") {
			dir = filepath.Dir(dir)
		}
		return filepath.Dir(dir)
	}
	return dir
}

// sound reports whether a needed value could be read.
func (c *converter) sound(name string, v *value) bool {
	switch {
	case v.flaw != "":
		c.fail(v.at, name, "%s", v.flaw)
	case !utf8.ValidString(v.text + strings.Join(v.keys, " ")):
		c.fail(v.at, name, "is not UTF-8; save the file as UTF-8")
	case v.unclosed && name != usersVariable:
		c.fail(v.at, name, `lacks its closing "}"`)
	case v.unclosed:
		// OpenShift's manual prints it so, and a list of users that was cut short admits nobody new.
		c.note(v.at, name, `lacks its closing "}"; check that no user is missing`)
		return true
	default:
		return true
	}
	return false
}
