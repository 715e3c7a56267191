package configimport

import (
	"cmp"
	"path/filepath"
	"regexp"
	"strings"
)

const pemStart = "-----BEGIN "

var (
	iniHeader  = regexp.MustCompile(`^\[\s*(?P<group>[\pL_][\pL\d_.-]*)\s*(?::\s*(?P<section>\w+)\s*)?\]\s*(?:[#;].*)?$`)
	iniSetting = regexp.MustCompile(`^(?P<name>[A-Za-z_]\w*)\s*=\s*(?P<value>.*)$`)
	identifier = regexp.MustCompile(`^[A-Za-z_]\w*$`)
	base64Line = regexp.MustCompile(`^[A-Za-z0-9+/]+={0,2}$`)
	// yamlStart matches a line that can start a YAML or JSON document.
	yamlStart = regexp.MustCompile(`^(?:---|%YAML|[{\[]|- |[^\s=]+\s*:(?:[\s\xA0]|$))`)
	// shellWord and shellQuoted match a word of a host's line, and a quoted part of one.
	shellWord   = regexp.MustCompile(`(?:[^\s'"]|'[^']*'|"(?:[^"\\]|\\.)*")+`)
	shellQuoted = regexp.MustCompile(`'[^']*'|"(?:[^"\\]|\\.)*"`)
)

// submatch returns a named group of a regular expression that matches the text.
func submatch(pattern *regexp.Regexp, text, group string) string {
	return pattern.FindStringSubmatch(text)[pattern.SubexpIndex(group)]
}

// startsWithAny reports whether the first character of text is one of chars.
func startsWithAny(text, chars string) bool {
	return text != "" && strings.ContainsAny(text[:1], chars)
}

func isBlankOrComment(line string) bool { return line == "" || startsWithAny(line, "#;") }

// isINI goes by the first line that is not a comment, since an inventory's name seldom has an extension.
func isINI(text string) bool {
	for line := range strings.Lines(text) {
		line = strings.TrimSpace(line)
		if !isBlankOrComment(line) {
			return iniHeader.MatchString(line) || !yamlStart.MatchString(line)
		}
	}
	return true
}

// The sections of a group: [group], [group:vars] and [group:children].
const (
	hostsSection    = "hosts"
	varsSection     = "vars"
	childrenSection = "children"
	// noSection is the part of a file above its first header. Its variables count as everyone's.
	noSection = ""
)

// iniReader reads one INI file into an inventory.
type iniReader struct {
	*inventory
	// unread are the lines that remain, without the white space around them.
	unread []string
	// at is the line that is being read, and group and section are from the last header.
	at      position
	group   string
	section string
}

// readINI adds an INI inventory.
func (inv *inventory) readINI(file, text string) {
	inv.dirs = append(inv.dirs, filepath.Dir(file))
	r := &iniReader{inventory: inv, at: position{file: file}, group: allGroup, section: noSection}
	for line := range strings.SplitSeq(text, "\n") {
		r.unread = append(r.unread, strings.TrimSpace(line))
	}
	for len(r.unread) > 0 {
		if line := r.nextLine(); !isBlankOrComment(line) {
			r.readLine(line)
		}
	}
}

func (r *iniReader) nextLine() string {
	line := r.unread[0]
	r.unread = r.unread[1:]
	r.at.line++
	return line
}

func (r *iniReader) readLine(line string) {
	switch {
	case iniHeader.MatchString(line):
		r.readHeader(line)
	case iniSetting.MatchString(line):
		r.readSetting(line)
	case isMasterVariable(line) && identifier.MatchString(line):
		// OpenShift's manual lists some variables by name alone.
		r.notef(r.at, line, "is not carried over: it has no value")
	case r.section == varsSection || isMasterVariable(line) || startsWithAny(line, `[]{}'"`):
		r.errorf(r.at, "", "is not name=value or a [section], and does not continue the value above it")
	case r.section == childrenSection:
		r.addMember(r.group, groupScope(strings.Fields(line)[0]))
	default:
		r.readHost(line)
	}
}

func (r *iniReader) readHeader(line string) {
	r.group = submatch(iniHeader, line, "group")
	r.section = cmp.Or(submatch(iniHeader, line, "section"), hostsSection)
	if r.section != hostsSection && r.section != varsSection && r.section != childrenSection {
		r.errorf(r.at, "", "a section must be [group], [group:vars] or [group:children]")
	}
}

// readSetting reads name=value, and any lines that continue the value.
func (r *iniReader) readSetting(line string) {
	name := submatch(iniSetting, line, "name")
	if r.section != varsSection && r.section != noSection {
		r.errorf(r.at, name, "is among the %s of [%s]; move it under [OSEv3:vars]", r.section, r.group)
		return
	}
	start := r.at
	first := submatch(iniSetting, line, "value")
	lines := []string{first}
	for range countContinuationLines(first, r.unread) {
		next := r.nextLine()
		if strings.HasPrefix(next, ";") {
			// The literal parser knows only Python's comments.
			next = ""
		}
		lines = append(lines, next)
	}
	v := parseINIValue(start, strings.Join(lines, "\n"))
	r.assign(name, assignment{scope: groupScope(r.group), value: v, at: start})
}

// countContinuationLines counts the following lines that belong to a value which opens a bracket, a quote or a PEM
// block. It stops at the next variable or section, so one broken value cannot swallow another.
func countContinuationLines(first string, following []string) int {
	isPEM := strings.HasPrefix(strings.TrimLeft(first, `'"`), pemStart)
	mayContinue := isPEM || first == `\` || startsWithAny(first, `[({'"`)
	if !mayContinue || isCompleteLiteral(first) {
		return 0
	}
	count := 0
	for i, line := range following {
		// The last line of base64 can look like "name=".
		isBase64 := isPEM && base64Line.MatchString(line)
		isSetting := iniSetting.MatchString(line) && !isBase64
		if isSetting || iniHeader.MatchString(line) || isMasterVariable(line) {
			break
		}
		if !isBlankOrComment(line) {
			count = i + 1
		}
	}
	return count
}

func isCompleteLiteral(text string) bool {
	v := parseLiteral(noPosition, text)
	return v.parseError == "" && !v.unclosed
}

// parseINIValue follows Ansible: a value is a Python literal if it parses as one, and otherwise the text as it stands.
func parseINIValue(at position, text string) *value {
	if text == "" || strings.HasPrefix(text, "{{") || strings.HasPrefix(text, "#") {
		return newText(at, text)
	}
	literal := parseLiteral(at, text)
	// A password may start with a bracket, so a literal that does not parse is an error only if it was plainly meant
	// as one.
	meantAsLiteral := startsWithAny(text, `'"\`) || startsWithBracket(text) && strings.ContainsAny(text, "'\"\n")
	if literal.parseError == "" || meantAsLiteral {
		return literal
	}
	return newText(at, text)
}

// readHost reads "name key=value ...", which is quoted as in a shell.
func (r *iniReader) readHost(line string) {
	words := shellWord.FindAllString(line, -1)
	host := hostScope(words[0])
	r.addMember(r.group, host)
	for _, word := range words[1:] {
		if isBlankOrComment(word) {
			return
		}
		name, text, ok := strings.Cut(word, "=")
		if !ok {
			r.errorf(r.at, "", "is not a host followed by name=value pairs; a value with spaces needs quotes")
			return
		}
		v := parseINIValue(r.at, shellQuoted.ReplaceAllStringFunc(text, shellUnquote))
		r.assign(name, assignment{scope: host, value: v, at: r.at})
	}
}

func shellUnquote(quoted string) string {
	inner := quoted[1 : len(quoted)-1]
	if strings.HasPrefix(quoted, "'") {
		return inner
	}
	return strings.NewReplacer(`\"`, `"`, `\\`, `\`).Replace(inner)
}
