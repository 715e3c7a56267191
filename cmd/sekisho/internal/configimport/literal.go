package configimport

import (
	"regexp"
	"strconv"
	"strings"
)

// literal reads Python's literals, in which an INI inventory gives lists and mappings. It takes JSON's too.
// Its messages never quote the text, which may be a password.
type literal struct {
	rest   string
	at     place
	failed *value
}

var (
	bareWord   = regexp.MustCompile(`^(?:[-+]?\d+(?:\.\d+)?|True|False|None|true|false|null)\b`)
	openQuote  = regexp.MustCompile(`^([uUbB]?[rR]?)('''|"""|'|")`)
	codeEscape = regexp.MustCompile(`^(?:x[[:xdigit:]]{2}|u[[:xdigit:]]{4}|U[[:xdigit:]]{8}|[0-7]{1,3})`)
	closers    = map[byte]string{'[': "]", '(': ")", '{': "}"}
	escapes    = map[byte]string{
		'\n': "", '\\': `\`, '\'': "'", '"': `"`, 'a': "\a", 'b': "\b", 'f': "\f", 'n': "\n", 'r': "\r", 't': "\t", 'v': "\v",
	}
)

// parseLiteral reads text that should be one literal. If it is not, the result has a flaw.
func parseLiteral(at place, text string) *value {
	l := &literal{rest: text, at: at}
	v := l.value(0)
	if l.skip(); l.rest != "" {
		l.fail("has more text after its end; a comma or a bracket may be misplaced")
	}
	if l.failed != nil {
		return l.failed
	}
	return v
}

func (l *literal) fail(why string) {
	if l.failed == nil {
		l.failed = &value{at: l.at, flaw: why}
	}
	l.rest = ""
}

func (l *literal) advance(n int) {
	l.at.line += strings.Count(l.rest[:n], "\n")
	l.rest = l.rest[n:]
}

// skip passes white space, comments and the backslashes that continue a line.
func (l *literal) skip() {
	for {
		l.advance(len(l.rest) - len(strings.TrimLeft(l.rest, " \t\n\u00a0")))
		var line string
		if strings.HasPrefix(l.rest, "#") || strings.HasPrefix(l.rest, `\`) {
			line, _, _ = strings.Cut(l.rest, "\n")
		}
		if !strings.HasPrefix(line, "#") && strings.TrimSpace(line) != `\` {
			return
		}
		l.advance(len(line))
	}
}

func (l *literal) accept(token string) bool {
	l.skip()
	found := strings.HasPrefix(l.rest, token)
	if found {
		l.advance(len(token))
	}
	return found
}

func (l *literal) value(depth int) *value {
	l.skip()
	v := textAt(l.at, "")
	switch {
	case l.rest == "":
		l.fail("ends where a value or a closing bracket should be")
	case depth > deepest:
		l.fail("is nested too deeply")
	case closers[l.rest[0]] != "":
		return l.collection(depth)
	case openQuote.MatchString(l.rest):
		// Python joins strings that touch, so in a list this would hide a lost comma. That is refused instead.
		v.text = l.quoted()
	case bareWord.MatchString(l.rest):
		word := bareWord.FindString(l.rest)
		if l.advance(len(word)); word != "None" && word != "null" {
			v.text = word
		}
	default:
		l.fail(`has text that is not in straight quotes (' or ")`)
	}
	return v
}

func (l *literal) collection(depth int) *value {
	v, closer, seen := listAt(l.at), closers[l.rest[0]], map[string]bool{}
	if l.advance(1); closer == "}" {
		v.shape = mapShape
	}
	for l.failed == nil && !l.accept(closer) {
		item := l.value(depth + 1)
		if v.is(mapShape) {
			if !item.is(textShape) || !l.accept(":") {
				l.fail(`has a key with no ":" after it`)
			} else if seen[item.text] {
				l.fail("has the key " + strconv.Quote(item.text) + " twice")
			}
			seen[item.text] = true
			v.keys, item = append(v.keys, item.text), l.value(depth+1)
		}
		v.items = append(v.items, item)
		end := l.at
		switch {
		case l.accept(","), strings.HasPrefix(l.rest, closer):
		case l.rest == "" && depth == 0 && v.is(mapShape):
			v.unclosed = true
			return v
		default:
			l.at = end
			l.fail(`lacks a "," or a "` + closer + `"`)
		}
	}
	return v
}

func (l *literal) quoted() string {
	match := openQuote.FindStringSubmatch(l.rest)
	raw, quote, start := strings.ContainsAny(match[1], "rR"), match[2], l.at
	l.advance(len(match[0]))
	var text strings.Builder
	for !strings.HasPrefix(l.rest, quote) {
		switch {
		// Only PEM may span lines in single quotes. Anything else has lost its closing quote.
		case l.rest == "", l.rest[0] == '\n' && len(quote) == 1 && !strings.HasPrefix(text.String(), pemStart):
			l.at = start
			l.fail("has a quote that is not closed")
			return ""
		case l.rest[0] != '\\' || len(l.rest) == 1:
			text.WriteByte(l.rest[0])
			l.advance(1)
		case raw:
			text.WriteString(l.rest[:2])
			l.advance(2)
		default:
			l.advance(1)
			text.WriteString(l.escape())
		}
	}
	l.advance(len(quote))
	return text.String()
}

// escape reads what follows a backslash. An unknown one keeps the backslash, as in 'CORP\svc'.
func (l *literal) escape() string {
	if text, known := escapes[l.rest[0]]; known {
		l.advance(1)
		return text
	}
	code := codeEscape.FindString(l.rest)
	if code == "" {
		return `\`
	}
	l.advance(len(code))
	digits, base := code, 8
	if code[0] > '7' {
		digits, base = code[1:], 16
	}
	point, err := strconv.ParseInt(digits, base, 32)
	// Python 2 and 3 disagree about a byte over 127, and the installer ran on both.
	if err != nil || point > 127 && !strings.ContainsAny(code, "uU") || point >= 0xD800 && point <= 0xDFFF || point > 0x10FFFF {
		l.fail("has an escape with no one meaning; write the character itself")
	}
	return string(rune(point))
}
