package manual

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/datadir"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// TestAuthorizationCodeFlow sends the page's requests, and compares the status, the headers that the page shows, and
// the whole body of each response.
func TestAuthorizationCodeFlow(t *testing.T) {
	t.Parallel()
	term := newTerminal(t)
	page := term.readPage(t, "docs/how-to/authorization-code-flow.md")
	term.followAfterTutorial(t, page)

	server := &h.Server{
		URL: fmt.Sprintf("https://127.0.0.1:%d", term.port),
		Dir: datadir.Dir(filepath.Join(term.dir, "data")),
	}
	browser := server.NewVisitor(t)
	var last h.Response
	for _, block := range codeBlocks(page) {
		t.Log(block.text)
		switch {
		case block.language == "console":
			// The terminal has run it.
		case block.language == "json":
			term.values.match(t, compactJSON(t, block.text), idTokenClaims(t, last))
		case strings.HasPrefix(block.text, "HTTP/1.1 "):
			matchResponse(t, term.values, parseMessage(block.text), last)
			if strings.HasPrefix(last.Header.Get("Location"), "/login?") {
				// The page tells of this step in words, and shows the response that it ends in.
				form := browser.Follow(t, last)
				last = browser.Follow(t, browser.Submit(t, form, "username", "alice", "password", typedPassword))
			}
		default:
			last = send(t, browser, parseMessage(term.values.expand(t, block.text)))
		}
	}
	require.Equal(t, http.StatusUnauthorized, last.Status, "the page ends with a token that has been revoked")
}

// message is an HTTP request or response as a page shows it.
type message struct {
	startLine string
	header    map[string]string
	body      string
}

// continuation is where the page breaks a long line.
var continuation = regexp.MustCompile(`\n +&`)

func parseMessage(text string) message {
	text = continuation.ReplaceAllString(strings.TrimSpace(text), "&")
	head, body, _ := strings.Cut(text, "\n\n")
	startLine, fields, _ := strings.Cut(head, "\n")
	header := map[string]string{}
	for line := range strings.Lines(fields) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ": ")
		header[name] = value
	}
	return message{startLine: startLine, header: header, body: body}
}

func send(t *testing.T, browser h.Visitor, request message) h.Response {
	t.Helper()
	method, target, _ := strings.Cut(strings.TrimSuffix(request.startLine, " HTTP/1.1"), " ")
	require.True(t, strings.HasPrefix(target, "/"), "not a request to the server: %s", request.startLine)
	return browser.Do(t, h.Request{
		Method: method,
		Path:   target,
		Header: request.header,
		Body:   request.body,
		Client: browser.Client,
	})
}

func matchResponse(t *testing.T, values randomValues, shown message, actual h.Response) {
	t.Helper()
	statusLine := fmt.Sprintf("HTTP/1.1 %d %s", actual.Status, http.StatusText(actual.Status))
	require.Equal(t, shown.startLine, statusLine, actual.Body)
	for name, value := range shown.header {
		values.match(t, value, actual.Header.Get(name))
	}
	if shown.body == "" {
		require.Empty(t, actual.Body)
		return
	}
	values.match(t, compactJSON(t, shown.body), actual.Body)
}

func compactJSON(t *testing.T, text string) string {
	t.Helper()
	var compact bytes.Buffer
	require.NoError(t, json.Compact(&compact, []byte(text)), text)
	return compact.String()
}

// idTokenClaims returns the payload of the ID token in a response from the token endpoint.
func idTokenClaims(t *testing.T, response h.Response) string {
	t.Helper()
	type tokenResponse struct {
		IDToken string `json:"id_token"`
	}
	_, afterHeader, _ := strings.Cut(h.Decode[tokenResponse](t, response, http.StatusOK).IDToken, ".")
	payload, _, _ := strings.Cut(afterHeader, ".")
	claims, err := base64.RawURLEncoding.DecodeString(payload)
	require.NoError(t, err)
	return string(claims)
}
