package remote

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/oauth2"

	"github.com/sekisho/sekisho/internal/builtin"
)

const (
	browserLoginTimeout = 10 * time.Minute
	// callbackShutdownTimeout is long enough to finish sending the last page. Without a limit, a spare connection that
	// the browser opened would delay the shutdown.
	callbackShutdownTimeout = time.Second
)

// BrowserLogin gets a token through a browser on this machine. It calls show with the URL to open, and waits for
// the browser to be redirected to a loopback port (RFC 8252, section 7.3). The identity provider may be empty.
func (c *Conn) BrowserLogin(ctx context.Context, provider string, show func(url string)) (*oauth2.Token, error) {
	endpoint, err := c.discoverAuthorizationEndpoint(ctx)
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("listening for the browser: %w", err)
	}
	config := c.oauthConfig(builtin.CLIClient)
	config.Endpoint.AuthURL = endpoint
	config.RedirectURL = "http://" + listener.Addr().String() + "/callback"
	flow := c.newCodeFlow(config)

	results := make(chan callbackResult, 1)
	mux := http.NewServeMux()
	mux.Handle("GET /callback", callbackHandler(ctx, flow, results))
	server := &http.Server{
		Handler:      mux,
		ReadTimeout:  10 * time.Second,
		WriteTimeout: 2 * time.Minute,
		IdleTimeout:  time.Minute,
	}
	serveErr := make(chan error, 1)
	go func() { serveErr <- server.Serve(listener) }()
	defer func() {
		shutdownCtx, cancel := context.WithTimeout(ctx, callbackShutdownTimeout)
		defer cancel()
		_ = server.Shutdown(shutdownCtx)
	}()

	show(flow.authorizationURL(provider))
	select {
	case result := <-results:
		return result.token, result.err
	case err := <-serveErr:
		return nil, fmt.Errorf("listening for the browser: %w", err)
	case <-ctx.Done():
		return nil, errInterrupted
	case <-time.After(browserLoginTimeout):
		return nil, fmt.Errorf("no browser finished the login within %v", browserLoginTimeout)
	}
}

type callbackResult struct {
	token *oauth2.Token
	err   error
}

// callbackHandler serves the redirect URI. It redeems the code, and sends at most one result.
func callbackHandler(ctx context.Context, flow *codeFlow, results chan<- callbackResult) http.HandlerFunc {
	const notThisLogin = "This is not the login that sekisho is waiting for."
	var redeemed atomic.Bool
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		// A stray request must not end the login.
		if !flow.isAuthorizationResponse(r.URL.Query()) {
			http.Error(w, notThisLogin, http.StatusBadRequest)
			return
		}
		// A reload of the page must not present the code again, because the server would then revoke its token.
		if !redeemed.CompareAndSwap(false, true) {
			http.Error(w, notThisLogin, http.StatusBadRequest)
			return
		}
		token, err := flow.exchange(ctx, r.URL.Query())
		if err != nil {
			http.Error(w, "The login failed. The terminal says why.", http.StatusForbidden)
			results <- callbackResult{err: err}
			return
		}
		fmt.Fprintln(w, "You are logged in, and can close this page.")
		results <- callbackResult{token: token}
	}
}

// discoverAuthorizationEndpoint reads the server's metadata (RFC 8414). The browser must go to the public URL, since
// the login's cookies are valid only there. Asking also reveals a server that is down or not trusted before the
// person has typed anything.
func (c *Conn) discoverAuthorizationEndpoint(ctx context.Context) (string, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, c.URL+"/.well-known/oauth-authorization-server", nil)
	if err != nil {
		return "", err
	}
	resp, err := c.send(req)
	if err != nil {
		return "", err
	}
	if resp.status != http.StatusOK {
		return "", c.unexpectedResponse(resp)
	}
	var metadata struct {
		AuthorizationEndpoint string `json:"authorization_endpoint"`
	}
	if err := json.Unmarshal(resp.body, &metadata); err != nil {
		return "", c.unexpectedResponse(resp)
	}
	endpoint, err := NormalizeURL(metadata.AuthorizationEndpoint)
	if err != nil {
		return "", fmt.Errorf("%s names a login page that cannot be opened: %w", c.URL, err)
	}
	return endpoint, nil
}
