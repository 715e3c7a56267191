package openshift

import (
	"bytes"
	"cmp"
	"encoding/json"
	"math"
	"net/http"
	"strconv"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sekisho/sekisho/internal/paging"
)

// listOptions are what every List RPC takes.
type listOptions struct {
	pageSize      int32
	pageToken     string
	labelSelector string
	fieldSelector string
}

func newPage[M any](items []M, nextPageToken string) *paging.Page[M] {
	return &paging.Page[M]{Items: items, NextPageToken: nextPageToken}
}

// serveList passes on a service's pages as they come, since a list with no limit may not fit in memory.
func (res resource[M, O]) serveList(c *call) error {
	remaining, err := parseLimit(c.query.Get("limit"))
	if err != nil {
		return err
	}
	fetch := func(pageToken string) (*paging.Page[M], error) {
		return res.list(c.asCaller(), listOptions{
			pageSize:      int32(min(remaining, math.MaxInt32)), //nolint:gosec // It is positive, and capped.
			pageToken:     pageToken,
			labelSelector: c.query.Get("labelSelector"),
			fieldSelector: c.query.Get("fieldSelector"),
		})
	}
	out := res.newListWriter(c)
	var continueToken string
	// This goes on until the limit is reached. A service's page may be short, and a script takes a short list for the
	// end.
	for page, err := range paging.PagesFrom(c.query.Get("continue"), fetch) {
		if err != nil && out.started {
			// The status has been sent, so only a broken connection can say that the list is incomplete.
			c.errors.Log(c.r, err)
			panic(http.ErrAbortHandler)
		}
		if err != nil {
			return listError(err)
		}
		for _, item := range page.Items {
			out.add(res.marshalItem(c, item))
		}
		continueToken = page.NextPageToken
		remaining -= int64(len(page.Items))
		if remaining <= 0 {
			break
		}
	}
	out.finish(metav1.ListMeta{Continue: continueToken})
	return nil
}

// parseLimit treats no limit, and a limit of zero, as the highest one.
func parseLimit(text string) (int64, error) {
	limit, err := strconv.ParseInt(cmp.Or(text, "0"), 10, 64)
	if err != nil || limit < 0 {
		return 0, badRequest("limit must be a whole number, and not negative")
	}
	if limit == 0 {
		return math.MaxInt64, nil
	}
	return limit, nil
}

func (res resource[M, O]) newListWriter(c *call) *listWriter {
	if c.tableVersion != "" {
		return newListWriter(c.w, mustMarshal(newTableHeader(c, res.Type)), "rows")
	}
	header := metav1.TypeMeta{Kind: res.Type.Kind + "List", APIVersion: c.root.apiVersion}
	return newListWriter(c.w, mustMarshal(header), "items")
}

// marshalItem returns an item of a list, or a row of a Table.
func (res resource[M, O]) marshalItem(c *call, item M) json.RawMessage {
	object := res.Encode(item)
	setAPIVersion(object, c.root)
	if c.tableVersion != "" {
		return mustMarshal(newTableRow(c, res.Cells(item), object))
	}
	return mustMarshal(object)
}

func mustMarshal[T any](value T) json.RawMessage {
	encoded, err := json.Marshal(value)
	if err != nil {
		panic(err) // The type is one that JSON cannot hold, which no request can cause.
	}
	return encoded
}

// maxBufferedBytes is how much of a list is held back. A list that fails within it can still answer with an error.
const maxBufferedBytes = 256 << 10

// listWriter streams a JSON object that has one long array. The metadata goes last, when "continue" is known.
type listWriter struct {
	w        http.ResponseWriter
	buffer   bytes.Buffer
	hasItems bool
	// started is set once something has been sent, after which the response can no longer be an error.
	started bool
}

// newListWriter begins with the fields of the JSON object header, and then opens the array.
func newListWriter(w http.ResponseWriter, header json.RawMessage, arrayName string) *listWriter {
	l := &listWriter{w: w}
	l.buffer.Write(bytes.TrimSuffix(header, []byte("}")))
	l.buffer.WriteString(`,"` + arrayName + `":[`)
	return l
}

func (l *listWriter) add(item json.RawMessage) {
	if l.hasItems {
		l.buffer.WriteString(",")
	}
	l.hasItems = true
	l.buffer.Write(item)
	if l.buffer.Len() > maxBufferedBytes {
		l.flush()
	}
}

func (l *listWriter) finish(metadata metav1.ListMeta) {
	l.buffer.WriteString(`],"metadata":`)
	l.buffer.Write(mustMarshal(metadata))
	l.buffer.WriteString("}\n")
	l.flush()
}

func (l *listWriter) flush() {
	l.w.Header().Set("Content-Type", jsonType)
	_, _ = l.w.Write(l.buffer.Bytes()) // A client that has gone ends the request, which fails the next page.
	l.buffer.Reset()
	l.started = true
}
