package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
)

const reasonPrefix = "Reason:"

// exceptionList holds the incompatible changes that are allowed.
type exceptionList struct {
	file    string
	changes []string
}

// readExceptions parses a file of entries. An entry is one or more changes, each on a line exactly as apicheck prints
// it, and then a line that gives their reason. Blank lines and lines that start with "#" are ignored.
func readExceptions(file string) (exceptionList, error) {
	text, err := os.ReadFile(file)
	if err != nil {
		return exceptionList{}, err
	}
	list := exceptionList{file: file}
	var awaitingReason []string
	for line := range strings.Lines(string(text)) {
		line = strings.TrimSpace(line)
		switch {
		case strings.HasPrefix(line, "#"):
			continue
		case line == reasonPrefix:
			return exceptionList{}, fmt.Errorf("%s: a reason is empty", file)
		case strings.HasPrefix(line, reasonPrefix):
			if len(awaitingReason) == 0 {
				return exceptionList{}, fmt.Errorf("%s: no change comes before %q", file, line)
			}
			list.changes = append(list.changes, awaitingReason...)
			awaitingReason = nil
		case line != "":
			awaitingReason = append(awaitingReason, line)
		}
	}
	if len(awaitingReason) > 0 {
		return exceptionList{}, fmt.Errorf("%s: no %q line follows %q", file, reasonPrefix, awaitingReason[0])
	}
	return list, nil
}

const unlistedChangesMessage = `these changes to the exported Go API are incompatible with the release:

%s

Undo them, or keep each old name as an alias or a forwarding function. A change may stay only if no program outside
this module could have used what changed, such as a function that needs a value of an internal type. In that case,
copy its line into %s, and follow it with a line that starts with %q and says why`

const staleExceptionsMessage = `these lines of %s match no change, so delete them:

%s`

// check returns an error unless the changes are exactly those in the list.
func (l exceptionList) check(changes []string) error {
	var problems []error
	if unlisted := without(changes, l.changes); len(unlisted) > 0 {
		problems = append(problems, fmt.Errorf(unlistedChangesMessage, strings.Join(unlisted, "\n"), l.file, reasonPrefix))
	}
	if stale := without(l.changes, changes); len(stale) > 0 {
		problems = append(problems, fmt.Errorf(staleExceptionsMessage, l.file, strings.Join(stale, "\n")))
	}
	return errors.Join(problems...)
}

// without returns the lines that are not among the excluded ones.
func without(lines, excluded []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(excluded, line) })
}
