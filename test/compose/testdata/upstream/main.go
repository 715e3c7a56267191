// Command upstream stands in for a BasicAuth provider's server. The password is the size of its reply.
package main

import (
	"fmt"
	"log"
	"net/http"
	"strconv"
	"strings"
)

func main() {
	log.Fatal(http.ListenAndServeTLS("127.0.0.1:9443", "/keys/serving.crt", "/keys/serving.key", http.HandlerFunc(reply)))
}

func reply(w http.ResponseWriter, r *http.Request) {
	user, password, _ := r.BasicAuth()
	size, _ := strconv.Atoi(password)
	start := fmt.Sprintf(`{"sub":%q,"padding":"`, user)
	const end = `"}`
	w.Header().Set("Content-Type", "application/json")
	fmt.Fprint(w, start, strings.Repeat("x", max(size-len(start)-len(end), 0)), end)
}
