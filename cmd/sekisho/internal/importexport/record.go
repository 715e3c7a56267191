package importexport

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"strings"

	"go.yaml.in/yaml/v3"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/kube"
	"github.com/sekisho/sekisho/internal/names"
	"github.com/sekisho/sekisho/internal/resource"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

// kinds are in the order of import. Users go first, so that a disabled one is there before any way to log in.
var kinds = []kube.Type{kube.Users.Type, kube.Identities.Type, kube.Groups.Type, kube.Clients.Type}

// leftBehind says why OpenShift's other kinds are not imported.
var leftBehind = map[string]string{
	"UserIdentityMapping":      "mappings come with the users and identities",
	"OAuthAccessToken":         "everyone logs in again",
	"UserOAuthAccessToken":     "everyone logs in again",
	"OAuthAuthorizeToken":      "everyone logs in again",
	"OAuthClientAuthorization": "users approve each client again",
}

// record is one object of the input.
type record struct {
	kind, name string
	file       string
	line       int
	// packed is the resource in protobuf's encoding, which takes a fraction of its memory. It is nil when there
	// is a problem, or the kind is left behind.
	packed     []byte
	packedType protoreflect.MessageType
	problem    error
	// oldGroups is a 3.x User's own list of groups.
	oldGroups []string
}

func (r *record) String() string {
	if r.name == "" {
		return fmt.Sprintf("%s (%s:%d)", cmp.Or(r.kind, "object"), r.file, r.line)
	}
	return fmt.Sprintf("%s %q (%s:%d)", r.kind, fault.Shorten(r.name, 200), r.file, r.line)
}

func newRecord(file string, node *yaml.Node, listKind string) *record {
	r := &record{kind: cmp.Or(textOf(node, "kind"), listKind), file: file, line: node.Line}
	switch r.kind {
	case kube.Users.Kind:
		if user := decode(r, kube.Users, node); user != nil {
			r.oldGroups = user.Groups
		}
	case kube.Identities.Kind:
		decode(r, kube.Identities, node)
	case kube.Groups.Kind:
		decode(r, kube.Groups, node)
	case kube.Clients.Kind:
		decode(r, kube.Clients, node)
	case "":
		r.problem = errors.New("it has no kind")
	default:
		// Its name is not read: a 3.x token's name is the token.
		if leftBehind[r.kind] == "" {
			r.kind, r.problem = "", fmt.Errorf("its kind %q is not User, Identity, Group or OAuthClient", fault.Shorten(r.kind, 100))
		}
	}
	return r
}

func (r *record) pack(object resource.Listed) {
	r.name, r.packedType = object.GetMetadata().GetName(), object.ProtoReflect().Type()
	// Deterministic, so that equal resources have equal bytes.
	packed, err := proto.MarshalOptions{Deterministic: true}.Marshal(object)
	if err != nil {
		r.problem = errors.New("it holds text that is not UTF-8")
		return
	}
	r.packed = packed
}

// resource returns a new copy, or nil if there is none.
func (r *record) resource() proto.Message {
	if r == nil || r.packed == nil {
		return nil
	}
	object := r.packedType.New().Interface()
	if err := proto.Unmarshal(r.packed, object); err != nil {
		panic(err) // pack wrote it.
	}
	return object
}

// decode sets the record's resource, or else its problem.
func decode[M resource.Listed, O kube.Object](r *record, kind kube.Kind[M, O], node *yaml.Node) O {
	r.name = textOf(child(node, "metadata"), "name")
	object := kind.New()
	if version := textOf(node, "apiVersion"); version != "" && version != "v1" && version != kind.Group+"/v1" {
		r.problem = fmt.Errorf("apiVersion: must be v1 or %s/v1", kind.Group)
	} else if r.problem = fill(reflect.ValueOf(object).Elem(), node); r.problem == nil {
		var decoded M
		if decoded, r.problem = kind.Decode(object); r.problem == nil {
			respell(decoded)
			r.pack(decoded)
		}
	}
	return object
}

// respell writes ids as a login here will, so that it finds them.
func respell(object resource.Listed) {
	switch o := object.(type) {
	case *mapperv1.User:
		o.Metadata.Name = respellID(o.GetMetadata().GetName())
		for i, identity := range o.GetIdentities() {
			o.Identities[i] = respellIdentity(identity)
		}
	case *mapperv1.Identity:
		if o.ProviderUserName = respellID(o.GetProviderUserName()); o.GetProviderUserName() != "" && names.CheckUser(o.GetProviderUserName()) != nil {
			o.ProviderUserName = names.EncodeID(o.GetProviderUserName())
		}
		o.Metadata.Name = cmp.Or(respellIdentity(o.GetMetadata().GetName()), names.Identity(o.GetProviderName(), o.GetProviderUserName()))
		if user := o.GetUser(); user != nil {
			user.Name = respellID(user.GetName())
		}
	case *mapperv1.Group:
		for i, user := range o.GetUsers() {
			o.Users[i] = respellID(user)
		}
	}
}

// respellID turns 4.x's "b64:" form into ours, which has "_" for "/".
func respellID(id string) string {
	if strings.HasPrefix(id, "b64:") {
		return strings.ReplaceAll(id, "/", "_")
	}
	return id
}

func respellIdentity(name string) string {
	if provider, id, ok := strings.Cut(name, ":"); ok {
		return names.Identity(provider, respellID(id))
	}
	return name
}
