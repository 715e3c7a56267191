package openshift

import (
	"mime"
	"net/http"
	"strings"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"

	"github.com/sekisho/sekisho/gateway/internal/respond"
	"github.com/sekisho/sekisho/internal/kube"
	"github.com/sekisho/sekisho/internal/terminal"
)

// negotiate picks the first format in the Accept headers that the server has. It returns the apiVersion of a Table,
// or "" for plain JSON.
func negotiate(acceptHeaders []string) (tableVersion string, err error) {
	accept := strings.Join(acceptHeaders, ",")
	if accept == "" {
		return "", nil
	}
	for mediaRange := range strings.SplitSeq(accept, ",") {
		mediaType, params, _ := mime.ParseMediaType(mediaRange) // A malformed type matches nothing below.
		if mediaType != jsonType && mediaType != "application/*" && mediaType != "*/*" {
			continue
		}
		if params["as"] == "" {
			return "", nil
		}
		version := params["v"]
		if params["as"] == "Table" && params["g"] == metav1.GroupName && (version == "v1" || version == "v1beta1") {
			return metav1.GroupName + "/" + version, nil
		}
	}
	return "", localError(http.StatusNotAcceptable, metav1.StatusReasonNotAcceptable,
		"this server answers only in %s, plain or as a Table", jsonType)
}

// setAPIVersion gives an object the apiVersion that it has under a root.
func setAPIVersion(object kube.Object, root apiRoot) {
	typeMeta := object.GetObjectKind()
	typeMeta.SetGroupVersionKind(schema.FromAPIVersionAndKind(root.apiVersion, typeMeta.GroupVersionKind().Kind))
}

// writeObject answers with one object, or with a Table of it. message is what the object was encoded from.
func writeObject[M any, O kube.Object](c *call, status int, kind kube.Kind[M, O], message M, object O) {
	setAPIVersion(object, c.root)
	if c.tableVersion == "" {
		respond.JSON(c.w, status, object)
		return
	}
	respond.JSON(c.w, status, table{
		tableHeader: newTableHeader(c, kind.Type),
		Metadata:    metav1.ListMeta{ResourceVersion: object.GetResourceVersion()},
		Rows:        []tableRow{newTableRow(c, kind.Cells(message), object)},
	})
}

// table is metav1.Table, which is what "oc get" prints. It is split so that a list can stream its rows.
type table struct {
	tableHeader
	Metadata metav1.ListMeta `json:"metadata"`
	Rows     []tableRow      `json:"rows"`
}

type tableHeader struct {
	metav1.TypeMeta `json:",inline"`
	Columns         []metav1.TableColumnDefinition `json:"columnDefinitions"`
}

type tableRow struct {
	Cells  []string    `json:"cells"`
	Object kube.Object `json:"object,omitempty"`
}

func newTableHeader(c *call, kind kube.Type) tableHeader {
	header := tableHeader{TypeMeta: metav1.TypeMeta{Kind: "Table", APIVersion: c.tableVersion}}
	for _, name := range kind.Columns {
		header.Columns = append(header.Columns, metav1.TableColumnDefinition{Name: name, Type: "string"})
	}
	// Every kind's first column is the object's name.
	header.Columns[0].Format = "name"
	return header
}

// newTableRow includes as much of the object as the option includeObject asks for. The default is its metadata.
func newTableRow(c *call, cells []string, object kube.Object) tableRow {
	// The cells are escaped here, since oc and kubectl print most control codes as they are.
	row := tableRow{Cells: terminal.Cells(cells)}
	switch metav1.IncludeObjectPolicy(c.query.Get("includeObject")) {
	case metav1.IncludeNone:
		return row
	case metav1.IncludeObject:
		row.Object = object
	default:
		row.Object = &metav1.PartialObjectMetadata{
			TypeMeta: metav1.TypeMeta{Kind: "PartialObjectMetadata", APIVersion: c.tableVersion},
			ObjectMeta: metav1.ObjectMeta{
				Name:              object.GetName(),
				UID:               object.GetUID(),
				ResourceVersion:   object.GetResourceVersion(),
				CreationTimestamp: object.GetCreationTimestamp(),
				Labels:            object.GetLabels(),
				Annotations:       object.GetAnnotations(),
			},
		}
	}
	return row
}
