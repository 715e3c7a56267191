package httpreq

import (
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/sekisho/sekisho/internal/fault"
)

// ErrTooLarge is the cause of an INVALID_ARGUMENT that HTTP reports as 413.
var ErrTooLarge = errors.New("request too large")

// largeBodies is a semaphore for the requests in flight whose body may be larger than a form. If every request
// could have such a body, the gateway would need gigabytes.
var largeBodies = make(chan struct{}, 8)

// MayBeLarge reports whether the body is larger than a form may be, or of unknown length.
func MayBeLarge(r *http.Request) bool { return r.ContentLength < 0 || r.ContentLength > MaxFormBytes }

// Body reads a request's body, up to a limit in bytes.
func Body(w http.ResponseWriter, r *http.Request, limit int64) ([]byte, error) {
	if limit > MaxFormBytes && MayBeLarge(r) {
		if err := reserveLargeBody(r.Context()); err != nil {
			return nil, err
		}
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		tooLarge := fault.New(fault.InvalidArgument, "the request body is over the limit of %d KiB", limit>>10)
		return nil, tooLarge.Because(ErrTooLarge)
	}
	if err != nil {
		return nil, fault.New(fault.InvalidArgument, "the request body could not be read")
	}
	return body, nil
}

// reserveLargeBody holds the semaphore until the request's context ends. It does not wait for it.
func reserveLargeBody(ctx context.Context) error {
	select {
	case largeBodies <- struct{}{}:
		context.AfterFunc(ctx, func() { <-largeBodies })
		return nil
	default:
		throttled := fault.New(fault.Throttled,
			"the server is at its limit of %d large requests at once; try again", cap(largeBodies))
		throttled.RetryAfter = time.Second
		return throttled
	}
}
