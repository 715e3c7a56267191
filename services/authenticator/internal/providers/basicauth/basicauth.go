// Package basicauth is the provider that sends a user name and password to a URL by HTTP Basic authentication. The
// JSON response says whose they are.
package basicauth

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/services/authenticator/provider/upstream"
)

// maxQuotedBytes is how much of the server's error message is repeated in ours.
const maxQuotedBytes = 200

// Settings are the provider's config keys.
type Settings struct {
	URL            string      `yaml:"url"`
	CA             config.File `yaml:"ca,omitempty"`
	config.KeyPair `yaml:",inline"`
}

// Check implements provider.Settings.
func (s *Settings) Check(at config.Cursor, _ config.IdentityProvider, _ *config.Config) {
	at.At("url").SecureURL(s.URL)
	s.KeyPair.Check()
}

// Open implements provider.Settings.
func (s *Settings) Open(provider.Env) (provider.Provider, error) {
	httpClient, err := upstream.NewClient(s.CA, s.KeyPair)
	if err != nil {
		return provider.Provider{}, err
	}
	c := &client{http: httpClient, url: s.URL}
	return provider.Provider{
		Password: c,
		Probe:    c.probe,
		Close:    httpClient.CloseIdleConnections,
	}, nil
}

// client calls the configured URL.
type client struct {
	http *http.Client
	url  string
}

// response is the body of a 200 from the server.
type response struct {
	Error             string `json:"error"`
	Subject           string `json:"sub"`
	Name              string `json:"name"`
	Email             string `json:"email"`
	PreferredUsername string `json:"preferred_username"`
}

// CheckPassword implements provider.PasswordChecker.
func (c *client) CheckPassword(ctx context.Context, username string, password []byte) (provider.Identity, error) {
	if strings.Contains(username, ":") {
		// The server would split the credentials at that colon, and check a different name.
		return provider.Identity{},
			fmt.Errorf(`%w: Basic authentication cannot carry a user name with ":"`, provider.ErrRejected)
	}
	credentials := base64.StdEncoding.EncodeToString(append([]byte(username+":"), password...))
	resp, err := c.get(ctx, "Basic "+credentials)
	if upstream.HasStatus(err, http.StatusUnauthorized) {
		return provider.Identity{}, provider.ErrRejected
	}
	if err != nil {
		return provider.Identity{}, err
	}
	if err := resp.check(string(password), credentials); err != nil {
		return provider.Identity{}, err
	}
	provider.Step(ctx, "reply", "sub %q", resp.Subject)
	return provider.Identity{
		ID:                resp.Subject,
		PreferredUsername: resp.PreferredUsername,
		FullName:          resp.Name,
		Email:             resp.Email,
	}, nil
}

// check returns an error unless the response identifies someone. It is given both forms of the password that was
// sent, so that it can keep them out of the error.
func (r response) check(password, encodedCredentials string) error {
	switch {
	case strings.Contains(r.Error, password) || strings.Contains(r.Error, encodedCredentials):
		return errors.New("the server reported an error, which is not shown because it repeats the password")
	case r.Error != "":
		return fmt.Errorf("the server reported the error %q", fault.Shorten(r.Error, maxQuotedBytes))
	case strings.TrimSpace(r.Subject) == "":
		return errors.New(`the server's reply has no "sub"`)
	case strings.ContainsRune(r.Subject, utf8.RuneError):
		// JSON decoding replaces every invalid byte with the same character, so two people's IDs could be equal.
		return errors.New(`the "sub" in the server's reply is not UTF-8`)
	default:
		return nil
	}
}

// get requests the URL with this Authorization header, or with none if it is empty.
func (c *client) get(ctx context.Context, authorization string) (response, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, c.url, nil)
	if err != nil {
		return response{}, err
	}
	req.Header.Set("Accept", "application/json")
	if authorization != "" {
		req.Header.Set("Authorization", authorization)
	}
	resp, _, err := upstream.JSON[response](c.http, req, http.StatusOK)
	return resp, err
}

// probe makes a request with no credentials. Servers refuse that with various statuses, so a status fails the probe
// only if it suggests that the URL is wrong.
func (c *client) probe(ctx context.Context) error {
	_, err := c.get(ctx, "")
	statusErr, ok := errors.AsType[*upstream.StatusError](err)
	if !ok {
		return err
	}
	if statusErr.IsRedirect() || statusErr.Status == http.StatusNotFound {
		return err
	}
	return nil
}
