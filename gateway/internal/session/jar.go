// Package session keeps a browser's state in its cookies, so that any gateway can serve its next request and
// nothing is stored for someone who has not logged in.
package session

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/gorilla/securecookie"

	"github.com/sekisho/sekisho/gateway/internal/web"
	"github.com/sekisho/sekisho/internal/fault"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// Jar signs and encrypts cookies.
type Jar struct {
	site   *web.Site
	codecs web.Recent[[]securecookie.Codec]
}

// NewJar uses the keys in the sessionSecretsFile, or else those that token-issuer made for all gateways.
func NewJar(site *web.Site) (*Jar, error) {
	secrets, err := site.Config.OAuth.Session.Secrets()
	if err != nil {
		return nil, err
	}
	jar := &Jar{site: site}
	jar.codecs.MaxAge = time.Minute
	jar.codecs.Fetch = func(ctx context.Context) (codecs []securecookie.Codec, err error) {
		for _, secret := range secrets {
			codecs = append(codecs, newCodec([]byte(secret.Authentication), []byte(secret.Encryption)))
		}
		if len(codecs) > 0 {
			return codecs, nil
		}
		shared, err := site.Issuer.GetCookieKeys(ctx, &issuerv1.GetCookieKeysRequest{})
		for _, key := range shared.GetKeys() {
			codecs = append(codecs, newCodec(key.GetAuthentication(), key.GetEncryption()))
		}
		return codecs, err
	}
	return jar, nil
}

func newCodec(authentication, encryption []byte) securecookie.Codec {
	// Each value has its own expiry inside.
	return securecookie.New(authentication, encryption).MaxAge(0).MaxLength(web.MaxHeaderBytes).SetSerializer(securecookie.NopEncoder{})
}

// set writes a cookie that scripts cannot read and that other sites' forms do not carry. It has no Max-Age,
// so it goes when the browser closes.
func (j *Jar) set(w http.ResponseWriter, name, value string) {
	cookie := &http.Cookie{ //nolint:gosec // Secure follows the scheme that people use.
		Name: name, Value: value, Path: "/", HttpOnly: true, Secure: j.site.Secure(), SameSite: http.SameSiteLaxMode,
	}
	if value == "" {
		cookie.MaxAge = -1
	}
	http.SetCookie(w, cookie)
}

// Cookie is one sealed cookie, which holds a T.
type Cookie[T any] struct {
	Jar      *Jar
	Name     string
	Lifetime time.Duration
}

type sealed[T any] struct {
	Value   T     `json:"v"`
	Expires int64 `json:"e"`
}

// Seal returns the value as text, for a cookie or a parameter. It opens only under the same name.
func (c Cookie[T]) Seal(ctx context.Context, value T) (string, error) {
	codecs, err := c.Jar.codecs.Get(ctx)
	if err != nil {
		return "", err
	}
	plain, err := json.Marshal(sealed[T]{value, c.Jar.site.Now().Add(c.Lifetime).UnixMilli()})
	if err != nil {
		return "", err
	}
	return securecookie.EncodeMulti(c.Name, plain, codecs...)
}

// Open reads what Seal wrote. Text that is expired or cannot be opened counts as absent.
func (c Cookie[T]) Open(ctx context.Context, text string) (value T, found bool, err error) {
	codecs, err := c.Jar.codecs.Get(ctx)
	var plain []byte
	var opened sealed[T]
	if err == nil && securecookie.DecodeMulti(c.Name, text, &plain, codecs...) == nil &&
		json.Unmarshal(plain, &opened) == nil && c.Jar.site.Now().UnixMilli() < opened.Expires {
		return opened.Value, true, nil
	}
	return value, false, err
}

// Set writes the cookie.
func (c Cookie[T]) Set(w http.ResponseWriter, r *http.Request, value T) error {
	// A browser drops a longer one without a word, and the person would go round in circles.
	const longest = 4096
	text, err := c.Seal(r.Context(), value)
	if err != nil {
		return err
	}
	if len(c.Name)+len(text) > longest {
		return fault.New(fault.InvalidArgument, "the names in this login are too long for a cookie, whose limit is %d bytes", longest)
	}
	c.Jar.set(w, c.Name, text)
	return nil
}

// Get reads the cookie.
func (c Cookie[T]) Get(r *http.Request) (value T, found bool, err error) {
	// Another program on this host may have left one of the same name, for a longer path.
	for _, cookie := range r.CookiesNamed(c.Name) {
		if value, found, err = c.Open(r.Context(), cookie.Value); found || err != nil {
			break
		}
	}
	return value, found, err
}

// Take reads the cookie and removes it. It is for a message that is shown once.
func (c Cookie[T]) Take(w http.ResponseWriter, r *http.Request) (T, error) {
	value, _, err := c.Get(r)
	if err == nil {
		c.Clear(w, r)
	}
	return value, err
}

// Clear removes the cookie, if the browser has it.
func (c Cookie[T]) Clear(w http.ResponseWriter, r *http.Request) {
	if len(r.CookiesNamed(c.Name)) > 0 {
		c.Jar.set(w, c.Name, "")
	}
}
