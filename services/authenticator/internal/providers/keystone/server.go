package keystone

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/sekisho/sekisho/services/authenticator/provider"
	"github.com/sekisho/sekisho/services/authenticator/provider/upstream"
)

type server struct {
	client *http.Client
	// api ends in "/v3".
	api       string
	domain    domain
	namesByID bool
}

type domain struct {
	ID   string `json:"id,omitempty"`
	Name string `json:"name,omitempty"`
}

type user struct {
	ID       string `json:"id,omitempty"`
	Name     string `json:"name"`
	Password string `json:"password"`
	Domain   domain `json:"domain"`
}

type tokenRequest struct {
	Auth struct {
		Identity struct {
			Methods  []string `json:"methods"`
			Password struct {
				User user `json:"user"`
			} `json:"password"`
		} `json:"identity"`
	} `json:"auth"`
}

type tokenReply struct {
	Token struct {
		User user `json:"user"`
	} `json:"token"`
}

func (k *server) CheckPassword(ctx context.Context, username string, password []byte) (provider.Identity, error) {
	if !sendable(username) || !sendable(string(password)) {
		return provider.Identity{}, fmt.Errorf("%w: Keystone takes only UTF-8 text with no NUL in it", provider.ErrRejected)
	}
	found, err := k.logIn(ctx, user{Name: username, Password: string(password), Domain: k.domain})
	if err != nil {
		return provider.Identity{}, err
	}
	if found.ID == "" || found.Name == "" {
		return provider.Identity{}, errors.New("the token from Keystone lacks token.user.id or token.user.name")
	}
	provider.Step(ctx, "user", "%q, ID %q, in the domain %q", found.Name, found.ID, found.Domain.Name)
	if k.namesByID {
		return provider.Identity{ID: found.ID, PreferredUsername: found.Name}, nil
	}
	// Keystone's spelling, since it may ignore case, and "Ann" must not become a second user.
	return provider.Identity{ID: found.Name, PreferredUsername: found.Name, AccountID: found.ID}, nil
}

// sendable is false for bytes that JSON would replace, and for NUL, which Keystone's password hashing fails on.
func sendable(text string) bool { return utf8.ValidString(text) && !strings.Contains(text, "\x00") }

// logIn asks for a token, and keeps only whose it is.
func (k *server) logIn(ctx context.Context, typed user) (user, error) {
	var ask tokenRequest
	ask.Auth.Identity.Methods, ask.Auth.Identity.Password.User = []string{"password"}, typed
	body, err := json.Marshal(ask)
	if err != nil {
		return user{}, err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, k.api+"/auth/tokens", bytes.NewReader(body))
	if err != nil {
		return user{}, err
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("Accept", "application/json")
	reply, header, err := upstream.JSON[tokenReply](k.client, req, http.StatusCreated)
	switch {
	case !upstream.HasStatus(err, http.StatusUnauthorized):
		return reply.Token.User, err
	case header.Get("Openstack-Auth-Receipt") != "":
		return user{}, &provider.Refusal{Reason: "Keystone wants a second factor for this account, and only a password can be given here"}
	}
	return user{}, fmt.Errorf("%w: Keystone gives the same 401 for a wrong or expired password, an unknown or disabled user, "+
		"and an unknown domain; check the spelling and case of the domain %q", provider.ErrRejected, cmp.Or(k.domain.Name, k.domain.ID))
}

// probe reads the version document, which needs no credentials.
func (k *server) probe(ctx context.Context) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, k.api, nil)
	if err != nil {
		return err
	}
	req.Header.Set("Accept", "application/json")
	reply, _, err := upstream.JSON[struct{ Version struct{ ID string } }](k.client, req, http.StatusOK)
	if err != nil {
		return err
	}
	if !strings.HasPrefix(reply.Version.ID, "v3") {
		return fmt.Errorf("%s is not Keystone's v3 API", k.api)
	}
	provider.Step(ctx, "version", "%q", reply.Version.ID)
	return nil
}
