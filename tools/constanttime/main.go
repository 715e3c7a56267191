// Command constanttime checks the functions that compare secrets.
//
// No test can reliably measure the nanoseconds that an early exit saves, so such a function is marked with the
// directive //sekisho:constanttime in its comment. It must then use a constant-time comparison, and no other kind.
package main

import (
	"go/ast"
	"go/token"
	"go/types"
	"slices"

	"golang.org/x/tools/go/analysis"
	"golang.org/x/tools/go/analysis/singlechecker"
	"golang.org/x/tools/go/types/typeutil"
)

const directive = "//sekisho:constanttime"

var constantTime = []string{
	"crypto/hmac.Equal",
	"crypto/subtle.ConstantTimeCompare",
	"golang.org/x/crypto/bcrypt.CompareHashAndPassword",
}

// variableTime has the functions that return at the first byte that differs.
var variableTime = []string{
	"bytes.Compare", "bytes.Equal", "bytes.EqualFold", "bytes.HasPrefix", "bytes.HasSuffix",
	"strings.Compare", "strings.EqualFold", "strings.HasPrefix", "strings.HasSuffix",
	"slices.Compare", "slices.Contains", "slices.Equal", "slices.EqualFunc",
	"reflect.DeepEqual",
}

var analyzer = &analysis.Analyzer{
	Name: "constanttime",
	Doc:  "check that a function marked " + directive + " compares only in constant time",
	Run:  run,
}

func main() {
	singlechecker.Main(analyzer)
}

func run(pass *analysis.Pass) (any, error) {
	for _, file := range pass.Files {
		for _, declaration := range file.Decls {
			if function, ok := declaration.(*ast.FuncDecl); ok && isMarked(function) {
				check(pass, function)
			}
		}
	}
	return nil, nil //nolint:nilnil // That is how an analyzer says that it has no result.
}

func isMarked(function *ast.FuncDecl) bool {
	if function.Doc == nil {
		return false
	}
	return slices.ContainsFunc(function.Doc.List, func(line *ast.Comment) bool { return line.Text == directive })
}

func check(pass *analysis.Pass, function *ast.FuncDecl) {
	comparesInConstantTime := false
	for node := range ast.Preorder(function.Body) {
		switch node := node.(type) {
		case *ast.CallExpr:
			name := calleeName(pass, node)
			if slices.Contains(constantTime, name) {
				comparesInConstantTime = true
			}
			if slices.Contains(variableTime, name) {
				pass.Reportf(node.Pos(), "%s does not take constant time", name)
			}
		case *ast.BinaryExpr:
			isComparison := node.Op == token.EQL || node.Op == token.NEQ
			if isComparison && mayBeSecret(pass, node.X) && mayBeSecret(pass, node.Y) {
				pass.Reportf(node.Pos(), "%s does not take constant time", node.Op)
			}
		}
	}
	if !comparesInConstantTime {
		pass.Reportf(function.Name.Pos(), "%s makes no constant-time comparison", function.Name.Name)
	}
}

func calleeName(pass *analysis.Pass, call *ast.CallExpr) string {
	callee := typeutil.StaticCallee(pass.TypesInfo, call)
	if callee == nil {
		return ""
	}
	return callee.FullName()
}

// mayBeSecret is true for a string or an array, such as a digest, that is not a constant.
func mayBeSecret(pass *analysis.Pass, operand ast.Expr) bool {
	typed := pass.TypesInfo.Types[operand]
	if typed.Value != nil {
		return false
	}
	switch underlying := typed.Type.Underlying().(type) {
	case *types.Array:
		return true
	case *types.Basic:
		return underlying.Info()&types.IsString != 0
	}
	return false
}
