package upstream

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
)

// maxErrorBytes is how much of an error's body HasMessage looks at.
const maxErrorBytes = 1024

// JSON sends a request and decodes the response, whose status must be want. Any other status is a *StatusError. The
// header is returned whenever there was a response, even with an error.
func JSON[T any](client *http.Client, req *http.Request, want int) (reply T, header http.Header, err error) {
	// Errors leave out the query, because it may hold a key.
	safeURL := req.URL.Scheme + "://" + req.URL.Host + req.URL.Path
	resp, err := client.Do(req) //nolint:gosec // The URL comes from the operator's config.
	if err != nil {
		if urlErr, ok := errors.AsType[*url.Error](err); ok {
			urlErr.URL = safeURL
		}
		return reply, nil, err
	}
	defer resp.Body.Close()

	if resp.StatusCode != want {
		// The status is the error, even if the body cannot be read.
		body, _ := io.ReadAll(io.LimitReader(resp.Body, maxErrorBytes))
		statusErr := &StatusError{Method: req.Method, URL: safeURL, Status: resp.StatusCode, body: new(string(body))}
		return reply, resp.Header, statusErr
	}
	if err := decodeJSON(resp.Body, &reply); err != nil {
		return reply, resp.Header, fmt.Errorf("reading the JSON from %s: %w", safeURL, err)
	}
	return reply, resp.Header, nil
}

func decodeJSON[T any](body io.Reader, into *T) error {
	data, err := io.ReadAll(body)
	if err != nil {
		return err
	}
	// A server-side script that was saved with a byte order mark prints it before its output.
	data = bytes.TrimPrefix(data, []byte("\uFEFF"))
	return json.Unmarshal(data, into)
}

// StatusError is a response with an unexpected status. Its text leaves out the body, which may repeat the
// credentials that were sent.
type StatusError struct {
	Method string
	URL    string
	Status int
	// body is for HasMessage. It is a pointer so that no format verb prints it.
	body *string
}

func (e *StatusError) Error() string {
	text := fmt.Sprintf("%s %s answered %d %s", e.Method, e.URL, e.Status, http.StatusText(e.Status))
	if e.IsRedirect() {
		text += "; redirects are not followed, so configure the final URL"
	}
	return text
}

// IsRedirect reports whether the status is a 3xx.
func (e *StatusError) IsRedirect() bool { return e.Status/100 == 3 }

// HasStatus reports whether err is a *StatusError with this status.
func HasStatus(err error, status int) bool {
	statusErr, ok := errors.AsType[*StatusError](err)
	return ok && statusErr.Status == status
}

// HasMessage reports whether err is a *StatusError with this status, whose body has the phrase. It is for an API that
// gives one status for several causes, and no code to tell them apart.
func HasMessage(err error, status int, phrase string) bool {
	statusErr, ok := errors.AsType[*StatusError](err)
	return ok && statusErr.Status == status && statusErr.body != nil && strings.Contains(*statusErr.body, phrase)
}
