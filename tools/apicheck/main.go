// Apicheck fails if a module's exported Go API is incompatible with that of an earlier version.
//
// Usage:
//
//	apicheck OLD_DIR NEW_DIR EXCEPTIONS_FILE
//
// The comparison is apidiff's. This program uses apidiff as a library because the apidiff command exits with 0
// whatever it finds, has no exceptions, and does not follow a type alias into another package.
package main

import (
	"fmt"
	"os"
)

func main() {
	if len(os.Args) != 4 {
		fmt.Fprintln(os.Stderr, "usage: apicheck OLD_DIR NEW_DIR EXCEPTIONS_FILE")
		os.Exit(2)
	}
	if err := run(os.Args[1], os.Args[2], os.Args[3]); err != nil {
		fmt.Fprintln(os.Stderr, "apicheck:", err)
		os.Exit(1)
	}
}

func run(oldDir, newDir, exceptionsFile string) error {
	exceptions, err := readExceptions(exceptionsFile)
	if err != nil {
		return err
	}
	changes, err := incompatibleChanges(oldDir, newDir)
	if err != nil {
		return err
	}
	return exceptions.check(changes)
}
