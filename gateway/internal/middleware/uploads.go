package middleware

import (
	"bytes"
	"container/list"
	"io"
	"net/http"
	"sync"
	"time"
)

const (
	// maxUploadBytes is the largest body that counts as validation. It is ample for a token, and small enough for many
	// unfinished bodies to take little memory.
	maxUploadBytes = 8 << 10
	// minUploads keeps a small limit on requests from cutting off bodies that are only a packet behind their headers.
	minUploads = 64
)

// uploads are the validation requests whose body is still arriving. When there are too many, the oldest is cut off.
// Refusing the newest would let bodies that never come shut out those that come at once.
type uploads struct {
	mu sync.Mutex
	// waiting has an *upload for each, oldest first.
	waiting list.List
}

type upload struct {
	response *http.ResponseController
	cutOff   bool
}

type uploadOutcome int

const (
	// uploadComplete means that the whole body is in memory.
	uploadComplete uploadOutcome = iota
	// uploadIncomplete means that the body is too large, or broken. The route will find that out as it reads.
	uploadIncomplete
	uploadCutOff
)

// receive reads a small body into memory, and leaves it in the request for the route to read.
func (u *uploads) receive(w http.ResponseWriter, r *http.Request, limit int) uploadOutcome {
	if r.ContentLength == 0 {
		return uploadComplete
	}
	if r.ContentLength > maxUploadBytes {
		return uploadIncomplete
	}
	place := u.join(w, max(limit, minUploads))
	start, err := io.ReadAll(io.LimitReader(r.Body, maxUploadBytes+1))
	if cutOff := u.leave(place); cutOff {
		// The connection can read no more, and net/http would otherwise keep it if the body came just in time.
		if r.ProtoMajor == 1 {
			w.Header().Set("Connection", "close")
		}
		return uploadCutOff
	}
	if err != nil {
		r.Body = io.NopCloser(failingReader{err})
		return uploadIncomplete
	}
	if len(start) > maxUploadBytes {
		r.Body = io.NopCloser(io.MultiReader(bytes.NewReader(start), r.Body))
		return uploadIncomplete
	}
	r.Body = io.NopCloser(bytes.NewReader(start))
	r.ContentLength = int64(len(start))
	return uploadComplete
}

func (u *uploads) join(w http.ResponseWriter, limit int) *list.Element {
	u.mu.Lock()
	defer u.mu.Unlock()
	for u.waiting.Len() >= limit {
		oldest, _ := u.waiting.Remove(u.waiting.Front()).(*upload)
		oldest.cutOff = true
		// Its handler cannot return while the lock is held, so its response is still safe to use.
		_ = oldest.response.SetReadDeadline(time.Unix(1, 0)) // It fails only if the connection has closed.
	}
	return u.waiting.PushBack(&upload{response: http.NewResponseController(w)})
}

func (u *uploads) leave(place *list.Element) (cutOff bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	left, _ := u.waiting.Remove(place).(*upload)
	return left.cutOff
}

// failingReader repeats the error with which a body ended.
type failingReader struct{ err error }

func (f failingReader) Read([]byte) (int, error) { return 0, f.err }
