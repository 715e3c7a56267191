// Baseline writes the record of a release's protobuf API that "buf breaking" compares against.
//
// Usage:
//
//	baseline FROM TO
//
// FROM is a FileDescriptorSet in JSON, as "buf build" writes it. TO is the same set made small enough to commit, with
// one .proto file on each line. It leaves out the custom options, which "buf breaking" does not compare, and the
// large imports that define them.
package main

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
)

func main() {
	if len(os.Args) != 3 {
		fmt.Fprintln(os.Stderr, "usage: baseline FROM TO")
		os.Exit(2)
	}
	if err := run(os.Args[1], os.Args[2]); err != nil {
		fmt.Fprintln(os.Stderr, "baseline:", err)
		os.Exit(1)
	}
}

func run(from, to string) error {
	text, err := os.ReadFile(from)
	if err != nil {
		return err
	}
	// The descriptors stay as plain JSON, so that fields which this program does not know pass through.
	var set struct {
		Files []map[string]any `json:"file"`
	}
	if err := json.Unmarshal(text, &set); err != nil {
		return err
	}

	var lines []string
	for _, file := range set.Files {
		if definesOptions(file["name"]) {
			continue
		}
		imports, _ := file["dependency"].([]any) // A file with no imports has no such field.
		file["dependency"] = slices.DeleteFunc(imports, definesOptions)
		dropCustomOptions(file)
		line, err := json.Marshal(file)
		if err != nil {
			return err
		}
		lines = append(lines, string(line))
	}
	baseline := `{"file":[` + "\n" + strings.Join(lines, ",\n") + "\n]}\n"
	return os.WriteFile(to, []byte(baseline), 0o600)
}

// definesOptions reports whether a JSON value is the name of a .proto file that is imported only for custom options.
func definesOptions(fileName any) bool {
	name, _ := fileName.(string)
	return name == "google/protobuf/descriptor.proto" ||
		strings.HasPrefix(name, "google/api/") ||
		strings.HasPrefix(name, "buf/")
}

// dropCustomOptions removes the custom options at every depth of a JSON value. They are extensions, whose keys
// protobuf's JSON puts in brackets, as in "[google.api.http]".
func dropCustomOptions(value any) {
	switch value := value.(type) {
	case map[string]any:
		maps.DeleteFunc(value, func(key string, _ any) bool { return strings.HasPrefix(key, "[") })
		for _, member := range value {
			dropCustomOptions(member)
		}
	case []any:
		for _, element := range value {
			dropCustomOptions(element)
		}
	}
}
