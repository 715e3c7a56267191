package remote

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"google.golang.org/genproto/googleapis/api/annotations"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/sekisho/sekisho/internal/fault"
)

// route is a method's google.api.http option.
type route struct {
	httpMethod string
	// pathTemplate has a variable, such as {user.metadata.name}, for each request field that goes in the path.
	pathTemplate string
	// bodyField names the request field that is the body. It is wholeMessage, a field's name, or "" for no body.
	bodyField string
}

const wholeMessage = "*"

// transcode turns a gRPC request into an HTTP request, which the gateway turns back. Each field goes in the path or
// the body if the route says so, and otherwise in the query.
func transcode(ctx context.Context, serverURL, method string, message protoreflect.Message) (*http.Request, error) {
	route, err := findRoute(method)
	if err != nil {
		return nil, err
	}
	path, err := route.path(message)
	if err != nil {
		return nil, err
	}
	if query := route.query(message); len(query) > 0 {
		path += "?" + query.Encode()
	}
	body, err := route.body(message)
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, route.httpMethod, serverURL+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/json")
	return req, nil
}

// findRoute looks up a method by its gRPC name, which is "/package.Service/Method".
func findRoute(method string) (route, error) {
	fullName := strings.ReplaceAll(strings.TrimPrefix(method, "/"), "/", ".")
	descriptor, err := protoregistry.GlobalFiles.FindDescriptorByName(protoreflect.FullName(fullName))
	if err != nil {
		return route{}, err
	}
	rule, _ := proto.GetExtension(descriptor.Options(), annotations.E_Http).(*annotations.HttpRule)
	templates := map[string]string{
		http.MethodGet:    rule.GetGet(),
		http.MethodPost:   rule.GetPost(),
		http.MethodPut:    rule.GetPut(),
		http.MethodDelete: rule.GetDelete(),
	}
	// The templates are a oneof, so at most one is set.
	for httpMethod, template := range templates {
		if template != "" {
			return route{httpMethod: httpMethod, pathTemplate: template, bodyField: rule.GetBody()}, nil
		}
	}
	return route{}, noRouteError(method)
}

func noRouteError(method string) error {
	return fmt.Errorf("%s has no REST route", method)
}

var pathVariable = regexp.MustCompile(`\{[\w.]+\}`)

// pathFields returns the fields that the path template names, such as "user.metadata.name".
func (r route) pathFields() []string {
	var fields []string
	for _, variable := range pathVariable.FindAllString(r.pathTemplate, -1) {
		fields = append(fields, strings.Trim(variable, "{}"))
	}
	return fields
}

func (r route) path(message protoreflect.Message) (string, error) {
	path := r.pathTemplate
	for _, field := range r.pathFields() {
		value := fieldValue(message, field).String()
		// Any of these would send the request to a different route.
		if value == "" || value == "." || value == ".." || strings.Contains(value, "/") {
			return "", fault.Invalid(field, "%q cannot be a name", value)
		}
		path = strings.Replace(path, "{"+field+"}", url.PathEscape(value), 1)
	}
	return path, nil
}

func (r route) query(message protoreflect.Message) url.Values {
	query := url.Values{}
	if r.bodyField == wholeMessage {
		return query
	}
	r.addToQuery(query, "", message)
	for _, field := range r.pathFields() {
		query.Del(field)
	}
	return query
}

// addToQuery adds each field that is set, except the body. A nested field has a dotted name.
func (r route) addToQuery(query url.Values, prefix string, message protoreflect.Message) {
	for field, value := range message.Range {
		name := prefix + string(field.Name())
		if name == r.bodyField {
			continue
		}
		switch {
		case field.IsList():
			for i := range value.List().Len() {
				query.Add(name, value.List().Get(i).String())
			}
		case field.Message() != nil:
			r.addToQuery(query, name+".", value.Message())
		default:
			query.Set(name, value.String())
		}
	}
}

// body returns the request's JSON, or nil if it has no body.
func (r route) body(message protoreflect.Message) ([]byte, error) {
	switch r.bodyField {
	case "":
		return nil, nil
	case wholeMessage:
		return protojson.Marshal(message.Interface())
	default:
		return protojson.Marshal(fieldValue(message, r.bodyField).Message().Interface())
	}
}

// fieldValue returns the field at a dotted path.
func fieldValue(message protoreflect.Message, path string) protoreflect.Value {
	name, rest, nested := strings.Cut(path, ".")
	value := message.Get(message.Descriptor().Fields().ByName(protoreflect.Name(name)))
	if nested {
		return fieldValue(value.Message(), rest)
	}
	return value
}
