package configimport

import (
	"regexp"
	"strings"
)

const pemStart = "-----BEGIN "

var (
	iniSection    = regexp.MustCompile(`^\[\s*([\pL_][\pL\d_.-]*)\s*(?::\s*(\w+)\s*)?\]\s*(?:[#;].*)?$`)
	iniAssignment = regexp.MustCompile(`^([A-Za-z_]\w*)\s*=\s*(.*)$`)
	base64Line    = regexp.MustCompile(`^[A-Za-z0-9+/]+={0,2}$`)
	yamlStart     = regexp.MustCompile(`^(?:---|%YAML|[{\[]|- |[^\s=]+\s*:(?:[\s\xA0]|$))`)
	hostWord      = regexp.MustCompile(`(?:[^\s'"]|'[^']*'|"(?:[^"\\]|\\.)*")+`)
	hostQuoting   = regexp.MustCompile(`'[^']*'|"(?:[^"\\]|\\.)*"`)
)

func isComment(line string) bool { return line == "" || line[0] == '#' || line[0] == ';' }

// isINI goes by the first line that says anything, since an inventory's name seldom has an extension.
func isINI(text string) bool {
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); !isComment(line) {
			return iniSection.MatchString(line) || !yamlStart.MatchString(line)
		}
	}
	return true
}

// readINI adds an INI inventory. Variables above the first section count as everyone's.
func (c *converter) readINI(file, text string) {
	lines := strings.Split(text, "\n")
	for i := range lines {
		lines[i] = strings.TrimSpace(lines[i])
	}
	group, section := allGroup, ""
	for i := 0; i < len(lines); i++ {
		line, at := lines[i], place{file, i + 1}
		header, variable := iniSection.FindStringSubmatch(line), iniAssignment.FindStringSubmatch(line)
		switch {
		case isComment(line):
		case header != nil:
			if group, section = header[1], header[2]; section == "" {
				section = "hosts"
			} else if section != "vars" && section != "children" && section != "hosts" {
				c.fail(at, "", "a section must be [group], [group:vars] or [group:children]")
			}
		case variable != nil && (section == "vars" || section == ""):
			more := continuation(variable[2], lines[i+1:])
			c.inventory.assign(scope{name: group}, variable[1], iniValue(at, strings.Join(append(variable[2:], more...), "\n")), at)
			i += len(more)
		case variable != nil:
			c.fail(at, variable[1], "is among the %s of [%s]; move it under [OSEv3:vars]", section, group)
		case isOurVariable(line) && iniAssignment.MatchString(line+"=") && !strings.Contains(line, "="):
			// The manual lists some variables by name alone.
			c.note(at, line, "is not carried over: it has no value")
		case section == "vars" || isOurVariable(line) || strings.ContainsAny(line[:1], `[]{}'"`):
			c.fail(at, "", "is not name=value or a [section], and does not continue the value above it")
		case section == "children":
			c.inventory.contain(group, scope{name: strings.Fields(line)[0]})
		default:
			c.readHost(at, group, line)
		}
	}
}

// continuation returns the following lines that belong to a value which opens a bracket, a quote or a PEM block.
// It stops at the next variable or section, so one broken value cannot swallow another.
func continuation(first string, following []string) []string {
	pem := strings.HasPrefix(strings.TrimLeft(first, `'"`), pemStart)
	if !pem && first != `\` && (first == "" || !strings.ContainsAny(first[:1], `[({'"`)) {
		return nil
	}
	if whole := parseLiteral(place{}, first); whole.flaw == "" && !whole.unclosed {
		return nil
	}
	count := 0
	for i, line := range following {
		// The last line of base64 can look like "name=".
		padded := pem && base64Line.MatchString(line)
		if iniSection.MatchString(line) || isOurVariable(line) || iniAssignment.MatchString(line) && !padded {
			break
		}
		if strings.HasPrefix(line, ";") {
			following[i] = ""
		} else if !isComment(line) {
			count = i + 1
		}
	}
	return following[:count]
}

// iniValue follows Ansible: a literal if it is one, and otherwise the text as it stands.
func iniValue(at place, text string) *value {
	if text == "" || strings.HasPrefix(text, "{{") || text[0] == '#' {
		return textAt(at, text)
	}
	v := parseLiteral(at, text)
	if v.flaw == "" {
		return v
	}
	// A password may start with a bracket, so the text is kept unless it was plainly meant as a literal.
	if strings.ContainsAny(text[:1], `'"\`) || closers[text[0]] != "" && strings.ContainsAny(text, "'\"\n") {
		return v
	}
	return textAt(at, text)
}

// readHost reads "name key=value ...", which is quoted as in a shell.
func (c *converter) readHost(at place, group, line string) {
	words := hostWord.FindAllString(line, -1)
	host := scope{name: words[0], host: true}
	c.inventory.contain(group, host)
	for _, word := range words[1:] {
		if isComment(word) {
			return
		}
		name, text, ok := strings.Cut(word, "=")
		if !ok {
			c.fail(at, "", "is not a host followed by name=value pairs; a value with spaces needs quotes")
			return
		}
		text = hostQuoting.ReplaceAllStringFunc(text, func(quoted string) string {
			if quoted[0] == '\'' {
				return quoted[1 : len(quoted)-1]
			}
			return strings.NewReplacer(`\"`, `"`, `\\`, `\`).Replace(quoted[1 : len(quoted)-1])
		})
		c.inventory.assign(host, name, iniValue(at, text), at)
	}
}
