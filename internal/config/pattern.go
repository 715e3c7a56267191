package config

import (
	"regexp"
	"strings"
)

// Pattern is a regular expression in Go's syntax. It matches anywhere unless it is anchored.
type Pattern struct {
	*regexp.Regexp
}

// UnmarshalText compiles the pattern.
func (p *Pattern) UnmarshalText(text []byte) error {
	compiled, err := regexp.Compile(string(text))
	if err != nil {
		return err
	}
	p.Regexp = compiled
	return nil
}

// matchesUnrelatedOrigins tries an unrelated origin, and one that only starts with the host that the pattern spells.
func (p *Pattern) matchesUnrelatedOrigins() bool {
	host := strings.NewReplacer(`\`, "", "(?i)", "", "^", "", "https:", "", "/", "").Replace(p.String())
	return p.MatchString("https://unrelated.example") || p.MatchString("https://"+host+".unrelated.example")
}
