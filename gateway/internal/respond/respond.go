// Package respond writes HTTP responses, and decides the status and the message for an error.
package respond

import (
	"encoding/json"
	"net/http"
)

// Bytes writes a response. It ignores a failed write, since a client that has gone cannot be told.
func Bytes(w http.ResponseWriter, status int, contentType string, body []byte) {
	w.Header().Set("Content-Type", contentType)
	w.WriteHeader(status)
	_, _ = w.Write(body)
}

// JSON writes a JSON response.
func JSON[T any](w http.ResponseWriter, status int, body T) {
	encoded, err := json.Marshal(body)
	if err != nil {
		panic(err) // The type is one that JSON cannot hold, which no request can cause.
	}
	Bytes(w, status, "application/json", append(encoded, '\n'))
}

// Text writes a line of plain text.
func Text(w http.ResponseWriter, status int, line string) {
	Bytes(w, status, "text/plain; charset=utf-8", []byte(line+"\n"))
}

// Redirect answers 302. Unlike http.Redirect it leaves a relative location as it is, and sends no HTML.
func Redirect(w http.ResponseWriter, location string) {
	w.Header().Set("Location", location)
	w.WriteHeader(http.StatusFound)
}

// SeeOther answers 303, which makes a browser follow a POST with a GET.
func SeeOther(w http.ResponseWriter, location string) {
	w.Header().Set("Location", location)
	w.WriteHeader(http.StatusSeeOther)
}
