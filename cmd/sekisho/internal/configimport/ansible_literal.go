package configimport

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sekisho/sekisho/internal/yamlfile"
)

var (
	// numberOrConstant has JSON's constants as well as Python's.
	numberOrConstant = regexp.MustCompile(`^(?:[-+]?\d+(?:\.\d+)?|True|False|None|true|false|null)\b`)
	openingQuote     = regexp.MustCompile(`^[uUbB]?[rR]?(?:'''|"""|'|")`)
	numericEscape    = regexp.MustCompile(`^(?:x[[:xdigit:]]{2}|u[[:xdigit:]]{4}|U[[:xdigit:]]{8}|[0-7]{1,3})`)

	closingBrackets = map[byte]string{'[': "]", '(': ")", '{': "}"}
	simpleEscapes   = map[byte]string{
		'\n': "", '\\': `\`, '\'': "'", '"': `"`,
		'a': "\a", 'b': "\b", 'f': "\f", 'n': "\n", 'r': "\r", 't': "\t", 'v': "\v",
	}
)

func startsWithBracket(text string) bool { return text != "" && closingBrackets[text[0]] != "" }

// parseLiteral parses a Python literal, which is how an INI inventory gives a list or a mapping. It takes JSON too.
// If the text is not exactly one literal, the result has a parseError. That never quotes a value, which may be a
// password.
func parseLiteral(at position, text string) *value {
	p := &literalParser{rest: text, at: at}
	v := p.parseValue(0)
	p.skipSpace()
	if p.rest != "" {
		p.fail(p.at, "has more text after its end; a comma or a bracket may be misplaced")
	}
	if p.failure != nil {
		return p.failure
	}
	return v
}

// literalParser is a recursive descent parser.
type literalParser struct {
	// rest is the text that remains, and at is where it starts.
	rest string
	at   position
	// failure holds the first error.
	failure *value
}

// fail records an error, and drops the rest of the text so that parsing ends.
func (p *literalParser) fail(at position, message string) {
	if p.failure == nil {
		p.failure = newText(at, "")
		p.failure.parseError = message
	}
	p.rest = ""
}

// consume returns the next n bytes, and moves past them.
func (p *literalParser) consume(n int) string {
	consumed := p.rest[:n]
	p.at.line += strings.Count(consumed, "\n")
	p.rest = p.rest[n:]
	return consumed
}

// skipSpace moves past white space, comments, and the backslashes that continue a line.
func (p *literalParser) skipSpace() {
	for {
		p.consume(len(p.rest) - len(strings.TrimLeft(p.rest, " \t\n\u00a0")))
		if !startsWithAny(p.rest, `#\`) {
			return
		}
		line, _, _ := strings.Cut(p.rest, "\n")
		isComment := strings.HasPrefix(line, "#")
		isContinuation := strings.TrimSpace(line) == `\`
		if !isComment && !isContinuation {
			return
		}
		p.consume(len(line))
	}
}

// accept moves past a token if it comes next, and reports whether it did.
func (p *literalParser) accept(token string) bool {
	p.skipSpace()
	if !strings.HasPrefix(p.rest, token) {
		return false
	}
	p.consume(len(token))
	return true
}

func (p *literalParser) parseValue(depth int) *value {
	p.skipSpace()
	start := p.at
	switch {
	case p.rest == "":
		p.fail(start, "ends where a value or a closing bracket should be")
	case depth > yamlfile.MaxDepth:
		p.fail(start, "is nested too deeply")
	case startsWithBracket(p.rest):
		return p.parseCollection(depth)
	case openingQuote.MatchString(p.rest):
		// Python joins strings that touch, which in a list would hide a lost comma. This parser refuses them.
		return newText(start, p.parseString())
	case numberOrConstant.MatchString(p.rest):
		word := p.consume(len(numberOrConstant.FindString(p.rest)))
		if word != "None" && word != "null" {
			return newText(start, word)
		}
	default:
		p.fail(start, `has text that is not in straight quotes (' or ")`)
	}
	return newText(start, "")
}

// parseCollection parses a list, a tuple or a dict.
func (p *literalParser) parseCollection(depth int) *value {
	closer := closingBrackets[p.rest[0]]
	v := newList(p.at)
	if closer == "}" {
		v = newMap(p.at)
	}
	p.consume(1)
	seen := map[string]bool{}
	for p.failure == nil && !p.accept(closer) {
		if v.is(mapType) {
			key := p.parseKey(depth+1, seen)
			v.add(key, p.parseValue(depth+1))
		} else {
			v.items = append(v.items, p.parseValue(depth+1))
		}

		itemEnd := p.at
		if p.accept(",") || strings.HasPrefix(p.rest, closer) {
			continue
		}
		if p.rest == "" && depth == 0 && v.is(mapType) {
			v.unclosed = true
			return v
		}
		p.fail(itemEnd, `lacks a "," or a "`+closer+`"`)
	}
	return v
}

// parseKey parses a dict's key and the colon after it, and adds the key to seen.
func (p *literalParser) parseKey(depth int, seen map[string]bool) string {
	key := p.parseValue(depth)
	if !key.is(textType) || !p.accept(":") {
		p.fail(p.at, `has a key with no ":" after it`)
	} else if seen[key.text] {
		p.fail(p.at, "has the key "+strconv.Quote(key.text)+" twice")
	}
	seen[key.text] = true
	return key.text
}

func (p *literalParser) parseString() string {
	start := p.at
	opening := p.consume(len(openingQuote.FindString(p.rest)))
	quote := strings.TrimLeft(opening, "uUbBrR")
	isRaw := strings.ContainsAny(opening, "rR")

	var text strings.Builder
	for !strings.HasPrefix(p.rest, quote) {
		// Without triple quotes only PEM may span lines. Anything else has lost its closing quote.
		maySpanLines := len(quote) == 3 || strings.HasPrefix(text.String(), pemStart)
		if p.rest == "" || p.rest[0] == '\n' && !maySpanLines {
			p.fail(start, "has a quote that is not closed")
			return ""
		}
		switch {
		case p.rest[0] != '\\' || len(p.rest) == 1:
			text.WriteString(p.consume(1))
		case isRaw:
			text.WriteString(p.consume(2))
		default:
			p.consume(1)
			text.WriteString(p.parseEscape())
		}
	}
	p.consume(len(quote))
	return text.String()
}

// parseEscape parses what follows a backslash. An unknown escape keeps the backslash, as in 'CORP\svc'.
func (p *literalParser) parseEscape() string {
	if text, ok := simpleEscapes[p.rest[0]]; ok {
		p.consume(1)
		return text
	}
	escape := p.consume(len(numericEscape.FindString(p.rest)))
	if escape == "" {
		return `\`
	}
	character, ok := decodeNumericEscape(escape)
	if !ok {
		p.fail(p.at, "has an escape with no one meaning; write the character itself")
	}
	return string(character)
}

// decodeNumericEscape decodes an octal, \x, \u or \U escape, given without its backslash.
func decodeNumericEscape(escape string) (character rune, ok bool) {
	digits := escape
	base := 8
	if startsWithAny(escape, "xuU") {
		digits = escape[1:]
		base = 16
	}
	code, err := strconv.ParseInt(digits, base, 32)
	if err != nil {
		return 0, false
	}
	character = rune(code)
	if character > unicode.MaxASCII && !startsWithAny(escape, "uU") {
		// Python 2 and 3 disagree about a byte over 127, and the installer ran on both.
		return 0, false
	}
	return character, utf8.ValidRune(character)
}
