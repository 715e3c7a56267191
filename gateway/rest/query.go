package rest

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"

	"github.com/sekisho/sekisho/internal/fault"
)

var (
	pathVariable     = regexp.MustCompile(`\{[^}]*\}`)
	underscoreLetter = regexp.MustCompile(`_[a-z]`)
)

// routeKey gives a route the same name whether the OpenAPI document or the mux describes it. The two spell path
// variables differently.
func routeKey(method, pathTemplate string) string {
	return strings.ToUpper(method) + " " + pathVariable.ReplaceAllString(pathTemplate, "*")
}

type openAPIOperation struct {
	Parameters []struct {
		Name string
		In   string
	}
}

// readQueryParameters returns the query parameters that the OpenAPI document gives each route, by routeKey.
func readQueryParameters() (map[string][]string, error) {
	var document struct {
		// Paths has the operations by path template and then by method.
		Paths map[string]map[string]openAPIOperation
	}
	if err := json.Unmarshal(openAPIDocument, &document); err != nil {
		return nil, fmt.Errorf("reading the OpenAPI document: %w", err)
	}
	byRoute := map[string][]string{}
	for pathTemplate, operations := range document.Paths {
		for method, operation := range operations {
			key := routeKey(method, pathTemplate)
			for _, parameter := range operation.Parameters {
				if parameter.In == "query" {
					byRoute[key] = append(byRoute[key], parameter.Name)
				}
			}
		}
	}
	return byRoute, nil
}

// refuseUnknownParameters keeps a misspelt validateOnly from being ignored, and the change from being made.
func (a *API) refuseUnknownParameters(next runtime.HandlerFunc) runtime.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request, pathVariables map[string]string) {
		if err := a.checkParameterNames(r); err != nil {
			a.writeError(w, r, err)
			return
		}
		next(w, r, pathVariables)
	}
}

func (a *API) checkParameterNames(r *http.Request) error {
	if r.URL.RawQuery == "" {
		return nil
	}
	pattern, _ := runtime.HTTPPattern(r.Context()) // The mux sets it before it calls any middleware.
	known := a.queryParameters[routeKey(r.Method, pattern.String())]
	for name := range r.URL.Query() {
		if !slices.Contains(known, camelCase(name)) {
			return fault.New(fault.InvalidArgument,
				"the parameter %q is not one that this route has; it has %q", fault.Shorten(name, 50), known)
		}
	}
	return nil
}

// camelCase turns page_size into pageSize. The routes accept both, and the document has only the second.
func camelCase(name string) string {
	return underscoreLetter.ReplaceAllStringFunc(name, func(match string) string {
		return strings.ToUpper(strings.TrimPrefix(match, "_"))
	})
}
