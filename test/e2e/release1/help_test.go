//go:build peers

package release1

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// TestCommandsAndFlagsRemain checks that every command, alias and flag in release 1's --help still exists, and that
// each flag has kept its default. The descriptions may change.
func TestCommandsAndFlagsRemain(t *testing.T) {
	t.Parallel()
	seen := map[string]helpPage{}
	compareHelp(t, nil, seen)

	// These would fail if readHelp found nothing to compare.
	assert.Len(t, seen, 73)
	assert.Equal(t, []string{"list", "ls"}, seen["users list"].aliases)
	assert.Equal(t, flagHelp{shorthand: "o", takesValue: true, defaultValue: "table"}, seen["users list"].flags["output"])
	assert.Contains(t, seen["users list"].flags, "data-dir", "an inherited flag")
}

// compareHelp compares one command and all those below it, and adds release 1's pages to seen.
func compareHelp(t *testing.T, command []string, seen map[string]helpPage) {
	t.Helper()
	name := strings.Join(command, " ")
	old := readHelp(t, release1, command)
	seen[name] = old

	page := readHelp(t, current, command)
	// For a command that does not exist, --help shows its parent's page.
	if !assert.Equal(t, old.command, page.command, "sekisho %s is gone", name) {
		return
	}
	assert.Subset(t, page.aliases, old.aliases, "the aliases of sekisho %s", name)
	for flag, want := range old.flags {
		got, exists := page.flags[flag]
		if !assert.True(t, exists, "sekisho %s --%s is gone", name, flag) {
			continue
		}
		if want.shorthand == "" {
			got.shorthand = "" // A flag may gain a shorthand.
		}
		assert.Equal(t, want, got, "sekisho %s --%s", name, flag)
	}
	for _, subcommand := range old.subcommands {
		compareHelp(t, slices.Concat(command, []string{subcommand}), seen)
	}
}

// helpPage is what a command's --help says about how to call it.
type helpPage struct {
	// command is the start of the usage line, such as "sekisho users list".
	command     string
	aliases     []string
	subcommands []string
	flags       map[string]flagHelp
}

type flagHelp struct {
	shorthand  string
	takesValue bool
	// defaultValue is empty when the default is the type's zero value, which the help does not show.
	defaultValue string
}

var (
	usageCommand = regexp.MustCompile(`^  sekisho(?: [a-z][a-z-]*)*`)
	// flagLine matches, for example: -o, --output FORMAT   one of table, name, json, yaml (default table)
	flagLine = regexp.MustCompile(
		`^ +(?:-(?P<shorthand>\w), )?--(?P<name>[\w-]+)(?P<value> \S.*?)?  +.*?(?: \(default (?P<default>.*)\))?$`)
)

// readHelp runs a command with --help, and parses the page that cobra prints.
func readHelp(t *testing.T, v version, command []string) helpPage {
	t.Helper()
	text := v.command(t, command...).With("--help").Output(t)
	usage := section(text, "Usage:")
	require.NotEmpty(t, usage, "no usage line in:\n%s", text)
	page := helpPage{
		command: strings.TrimSpace(usageCommand.FindString(usage[0])),
		flags:   map[string]flagHelp{},
	}
	for _, line := range section(text, "Aliases:") {
		page.aliases = strings.Split(strings.TrimSpace(line), ", ")
	}
	for _, line := range section(text, "Available Commands:") {
		page.subcommands = append(page.subcommands, strings.Fields(line)[0])
	}
	for _, line := range slices.Concat(section(text, "Flags:"), section(text, "Global Flags:")) {
		match := flagLine.FindStringSubmatch(line)
		require.NotNil(t, match, "cannot parse the flag %q", line)
		group := func(name string) string { return match[flagLine.SubexpIndex(name)] }
		page.flags[group("name")] = flagHelp{
			shorthand:    group("shorthand"),
			takesValue:   group("value") != "",
			defaultValue: group("default"),
		}
	}
	return page
}

// section returns the lines between a heading and the next blank line.
func section(text, heading string) []string {
	_, rest, found := strings.Cut(text, "\n"+heading+"\n")
	if !found {
		return nil
	}
	body, _, _ := strings.Cut(rest, "\n\n")
	return strings.Split(strings.TrimSuffix(body, "\n"), "\n")
}
