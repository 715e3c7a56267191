// Package basicauth is the provider that sends a password to a URL, whose JSON reply says who it belongs to.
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
	client, err := upstream.NewClient(s.CA, s.KeyPair)
	if err != nil {
		return provider.Provider{}, err
	}
	r := &remote{client: client, url: s.URL}
	return provider.Provider{Password: r, Probe: r.probe, Close: client.CloseIdleConnections}, nil
}

type remote struct {
	client *http.Client
	url    string
}

type reply struct {
	Error             string `json:"error"`
	Subject           string `json:"sub"`
	Name              string `json:"name"`
	Email             string `json:"email"`
	PreferredUsername string `json:"preferred_username"`
}

func (r *remote) CheckPassword(ctx context.Context, username string, password []byte) (provider.Identity, error) {
	if strings.Contains(username, ":") {
		// The server would split the pair elsewhere, and check another name.
		return provider.Identity{}, fmt.Errorf(`%w: Basic authentication cannot carry a user name with ":"`, provider.ErrRejected)
	}
	encoded := base64.StdEncoding.EncodeToString(append([]byte(username+":"), password...))
	said, err := r.get(ctx, "Basic "+encoded)
	switch {
	case upstream.HasStatus(err, http.StatusUnauthorized):
		return provider.Identity{}, provider.ErrRejected
	case err != nil:
		return provider.Identity{}, err
	case strings.Contains(said.Error, string(password)) || strings.Contains(said.Error, encoded):
		return provider.Identity{}, errors.New("the server reported an error, which is not shown because it repeats the password")
	case said.Error != "":
		return provider.Identity{}, fmt.Errorf("the server reported the error %q", fault.Shorten(said.Error, 200))
	case strings.TrimSpace(said.Subject) == "":
		return provider.Identity{}, errors.New(`the server's reply has no "sub"`)
	case strings.ContainsRune(said.Subject, utf8.RuneError):
		// Decoding has replaced the bad bytes, so two people's ids may now be the same.
		return provider.Identity{}, errors.New(`the "sub" in the server's reply is not UTF-8`)
	}
	provider.Step(ctx, "reply", "sub %q", said.Subject)
	return provider.Identity{ID: said.Subject, PreferredUsername: said.PreferredUsername, FullName: said.Name, Email: said.Email}, nil
}

func (r *remote) get(ctx context.Context, authorization string) (reply, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, r.url, nil)
	if err != nil {
		return reply{}, err
	}
	req.Header.Set("Accept", "application/json")
	if authorization != "" {
		req.Header.Set("Authorization", authorization)
	}
	said, _, err := upstream.JSON[reply](r.client, req, http.StatusOK)
	return said, err
}

// probe asks with no credentials. Servers differ in how they refuse that, so only signs of a wrong URL count.
func (r *remote) probe(ctx context.Context) error {
	_, err := r.get(ctx, "")
	if failed, ok := errors.AsType[*upstream.StatusError](err); ok && !failed.IsRedirect() && failed.Status != http.StatusNotFound {
		return nil
	}
	return err
}
