package main

import (
	"errors"
	"fmt"
	"go/types"
	"slices"
	"strings"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

// incompatibleChanges compares two versions of a module. It returns apidiff's message for each change that could
// break a program outside the module, with package paths relative to the module.
func incompatibleChanges(oldDir, newDir string) ([]string, error) {
	oldModule, err := loadPublicPackages(oldDir)
	if err != nil {
		return nil, fmt.Errorf("loading %s: %w", oldDir, err)
	}
	newModule, err := loadPublicPackages(newDir)
	if err != nil {
		return nil, fmt.Errorf("loading %s: %w", newDir, err)
	}
	// apidiff compares paths relative to each module, so it would not notice this.
	if oldModule.Path != newModule.Path {
		return nil, fmt.Errorf("the module's path changed from %s to %s", oldModule.Path, newModule.Path)
	}

	var messages []string
	for _, change := range apidiff.ModuleChanges(oldModule, newModule).Changes {
		if !change.Compatible {
			messages = append(messages, strings.ReplaceAll(change.Message, oldModule.Path+"/", ""))
		}
	}
	return messages, nil
}

// loadPublicPackages returns the packages of the module in dir that another module can import.
func loadPublicPackages(dir string) (*apidiff.Module, error) {
	config := &packages.Config{
		Dir:  dir,
		Mode: packages.NeedName | packages.NeedTypes | packages.NeedModule,
	}
	loaded, err := packages.Load(config, "./...")
	if err != nil {
		return nil, err
	}
	if packages.PrintErrors(loaded) > 0 {
		return nil, errors.New("it does not compile")
	}
	if len(loaded) == 0 {
		return nil, errors.New("it has no packages")
	}

	module := &apidiff.Module{Path: loaded[0].Module.Path}
	for _, pkg := range loaded {
		if pkg.Name == "main" || isInternal(pkg.Types) {
			continue
		}
		adoptAliasedTypes(pkg.Types)
		module.Packages = append(module.Packages, pkg.Types)
	}
	return module, nil
}

// adoptAliasedTypes makes each internal type that pkg exports through an alias look as if pkg declared it, under the
// alias's name. That is how a program outside the module sees it.
//
// apidiff compares fields and methods only for the types of the package at hand, and compares all others by path
// and name. Without this step it would report a type that moved behind an alias as changed, and would not report a
// field that was removed from it.
func adoptAliasedTypes(pkg *types.Package) {
	for _, name := range pkg.Scope().Names() {
		alias, ok := pkg.Scope().Lookup(name).(*types.TypeName)
		if !ok || !alias.Exported() || !alias.IsAlias() {
			continue
		}
		target, ok := types.Unalias(alias.Type()).(*types.Named)
		if !ok || !isInternal(target.Obj().Pkg()) {
			continue
		}
		// Every use of the type, in every loaded package, points to this one declaration. go/types has no setter
		// for its package, so the declaration is overwritten whole.
		declaration := target.Obj()
		*declaration = *types.NewTypeName(declaration.Pos(), pkg, name, declaration.Type())
	}
}

// isInternal reports whether pkg is below an internal folder. A predeclared type, such as error, has a nil package.
func isInternal(pkg *types.Package) bool {
	return pkg != nil && slices.Contains(strings.Split(pkg.Path(), "/"), "internal")
}
