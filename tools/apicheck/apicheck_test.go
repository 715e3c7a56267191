package main

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// module maps the folder of each package to its source, which lacks only the package clause.
type module map[string]string

// with returns a copy of m in which these packages are added or replaced.
func (m module) with(packages module) module {
	changed := maps.Clone(m)
	maps.Copy(changed, packages)
	return changed
}

// write puts the module in a new folder, and returns that.
func (m module) write(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	writeFile(t, filepath.Join(dir, "go.mod"), "module example.com/m\ngo 1.26\n")
	for folder, source := range m {
		writeFile(t, filepath.Join(dir, folder, "source.go"), "package "+filepath.Base(folder)+"\n"+source)
	}
	return dir
}

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
}

func TestIncompatibleChanges(t *testing.T) {
	declared := module{
		"client":   `func Dial() {}`,
		"provider": `type Env struct{ Name string }`,
		"ldap": `import "example.com/m/provider"
			type Settings struct{ URL string }
			func (Settings) Open(provider.Env) {}`,
		"internal/util": `func Help() {}`,
	}
	aliased := declared.with(module{
		"provider":          `import "example.com/m/internal/provider"; type Env = provider.Env`,
		"ldap":              `import "example.com/m/internal/ldap"; type Settings = ldap.Config`,
		"internal/provider": `type Env struct{ Name string }`,
		"internal/ldap": `import "example.com/m/internal/provider"
			type Config struct{ URL string }
			func (Config) Open(provider.Env) {}`,
	})
	withoutField := aliased.with(module{"internal/provider": `type Env struct{}`})
	withoutPackage := maps.Clone(declared)
	delete(withoutPackage, "client")

	tests := []struct {
		name     string
		old, new module
		want     []string
	}{
		{
			name: "additions and internal changes",
			old:  declared,
			new:  declared.with(module{"client": `func Dial() {}; func Close() {}`, "internal/util": ``}),
		},
		{
			name: "a removed function",
			old:  declared,
			new:  declared.with(module{"client": ``}),
			want: []string{"./client.Dial: removed"},
		},
		{
			name: "a removed package",
			old:  declared,
			new:  withoutPackage,
			want: []string{"package client: removed"},
		},
		{
			name: "types that moved behind aliases",
			old:  declared,
			new:  aliased,
		},
		{
			name: "a field removed in the move",
			old:  declared,
			new:  withoutField,
			want: []string{"./provider.Env.Name: removed"},
		},
		{
			name: "a method removed in the move",
			old:  declared,
			new:  aliased.with(module{"internal/ldap": `type Config struct{ URL string }`}),
			want: []string{"./ldap.Settings.Open: removed"},
		},
		{
			name: "a field removed from a type that was released as an alias",
			old:  aliased,
			new:  withoutField,
			want: []string{"./provider.Env.Name: removed"},
		},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			got, err := incompatibleChanges(test.old.write(t), test.new.write(t))
			if err != nil {
				t.Fatal(err)
			}
			if !slices.Equal(got, test.want) {
				t.Errorf("got %q, want %q", got, test.want)
			}
		})
	}
}

func TestExceptions(t *testing.T) {
	oldDir := module{"client": `func Dial() {}`}.write(t)
	newDir := module{"client": ``}.write(t)
	const change = "./client.Dial: removed\n"
	const stale = "./client.Close: removed\n"
	const reason = "Reason: Nobody could call it.\n"

	tests := []struct {
		name, exceptions, wantError string
	}{
		{name: "listed", exceptions: "# A comment.\n\n" + change + reason},
		{name: "unlisted", exceptions: "", wantError: "incompatible with the release:\n\n" + change},
		{name: "stale", exceptions: change + stale + reason, wantError: "delete them:\n\n./client.Close"},
		{name: "no reason", exceptions: change, wantError: `no "Reason:" line follows`},
		{name: "an empty reason", exceptions: change + "Reason:\n", wantError: "a reason is empty"},
		{name: "a reason for nothing", exceptions: change + reason + reason, wantError: "no change comes before"},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			t.Parallel()
			file := filepath.Join(t.TempDir(), "exceptions.txt")
			writeFile(t, file, test.exceptions)
			err := run(oldDir, newDir, file)
			if test.wantError == "" && err != nil {
				t.Errorf("got the error %q, want none", err)
			}
			if test.wantError != "" && (err == nil || !strings.Contains(err.Error(), test.wantError)) {
				t.Errorf("got the error %v, want one with %q", err, test.wantError)
			}
		})
	}
}
