package configimport

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var (
	jinjaVariable = regexp.MustCompile(`\{\{\s*[A-Za-z_]\w*\s*\}\}`)
	anyJinja      = regexp.MustCompile(`(?s)\{\{.*\}\}|\{%.*%\}`)
)

// variable returns a copy of the value that the masters get, with its references to other variables filled in.
// It returns nil if the variable is not set.
func (inv *inventory) variable(name string) *value {
	v := inv.lookup(name)
	if v == nil {
		return nil
	}
	return inv.expand(name, v, 0)
}

// collection is variable for a list or a mapping, which Ansible also accepts as a literal inside quotes.
func (inv *inventory) collection(name string, want valueType) *value {
	v := inv.variable(name)
	if text := v.trimmedText(); startsWithBracket(text) {
		v = parseLiteral(v.at, text)
		if !inv.checkValid(name, v) {
			return nil
		}
	}
	return inv.expect(name, v, want)
}

// expand copies a value, and fills in each "{{ variable }}". Errors are reported under name.
func (inv *inventory) expand(name string, v *value, depth int) *value {
	inv.budget.LimitDepth(depth)
	inv.budget.Spend(1)
	inv.budget.SpendText(v.text)
	if !inv.checkBudget(inv.budget, v.at) || !inv.checkValid(name, v) {
		return newText(v.at, "")
	}
	if v.is(textType) {
		return inv.expandText(name, v, depth)
	}
	expanded := &value{at: v.at, typ: v.typ, keys: slices.Clone(v.keys)}
	for _, item := range v.items {
		expanded.items = append(expanded.items, inv.expand(name, item, depth+1))
	}
	return expanded
}

// expandText refuses any Jinja other than a variable, which would otherwise be taken for a password or a host name.
func (inv *inventory) expandText(name string, v *value, depth int) *value {
	if v.verbatim {
		return newText(v.at, v.text)
	}
	if anyJinja.MatchString(jinjaVariable.ReplaceAllString(v.text, "")) {
		inv.errorf(v.at, name, `has Jinja other than "{{ variable }}"; write the value itself`)
		return newText(v.at, v.text)
	}
	// A reference with no other text around it may be to a list or a mapping.
	first := jinjaVariable.FindString(v.text)
	if first != "" && first == v.trimmedText() {
		return inv.expandReference(name, v.at, first, depth)
	}
	text := jinjaVariable.ReplaceAllStringFunc(v.text, func(reference string) string {
		target := inv.expandReference(name, v.at, reference, depth)
		return inv.expect(name, target, textType).getText()
	})
	return newText(v.at, text)
}

// expandReference returns the value of one "{{ variable }}".
func (inv *inventory) expandReference(name string, at position, reference string, depth int) *value {
	target := strings.TrimSpace(strings.Trim(reference, "{}"))
	if v := inv.lookup(target); v != nil {
		return inv.expand(name, v, depth+1)
	}
	if target == "inventory_dir" {
		if dir, err := filepath.Abs(inventoryDir(at.file)); err == nil {
			return newText(at, dir)
		}
	}
	inv.errorf(at, name, "refers to the variable %s, which none of the files sets", target)
	return newText(at, "")
}
