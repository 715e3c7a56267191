package session

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/gorilla/securecookie"

	"github.com/sekisho/sekisho/internal/fault"
)

// maxCookieBytes is the most that browsers keep. They drop a longer cookie silently, and the person would be sent to
// log in again and again.
const maxCookieBytes = 4096

// Cookie is a signed and encrypted cookie that holds a T as JSON. One that is absent, has expired or cannot be
// decrypted reads as T's zero value. An error in reading means that the keys could not be fetched.
type Cookie[T any] struct {
	Jar  *Jar
	Name string
	// Lifetime must be within Config.LongestCookieLifetime, after which a retired key is dropped.
	Lifetime time.Duration
	// Variant is authenticated along with the name. A reader that does not know it cannot decode the cookie.
	Variant string
}

// payload is what is encrypted.
type payload[T any] struct {
	Value T `json:"v"`
	// Expires is in Unix milliseconds.
	Expires int64 `json:"e"`
}

// Encode returns the value as text, for a cookie or a parameter. It can be decoded only under the same name.
func (c Cookie[T]) Encode(ctx context.Context, value T) (string, error) {
	codecs, err := c.Jar.codecs(ctx, c.Lifetime)
	if err != nil {
		return "", err
	}
	plaintext, err := json.Marshal(payload[T]{Value: value, Expires: c.Jar.now().Add(c.Lifetime).UnixMilli()})
	if err != nil {
		return "", err
	}
	return securecookie.EncodeMulti(c.Name+c.Variant, plaintext, codecs...)
}

// Decode reads what Encode wrote. It returns the value of the first text that is valid.
func (c Cookie[T]) Decode(ctx context.Context, texts ...string) (T, error) {
	var zero T
	if len(texts) == 0 {
		return zero, nil
	}
	codecs, err := c.Jar.codecs(ctx, c.Lifetime)
	if err != nil {
		return zero, err
	}
	for _, text := range texts {
		if value, ok := c.decrypt(codecs, text); ok {
			return value, nil
		}
	}
	return zero, nil
}

func (c Cookie[T]) decrypt(codecs []securecookie.Codec, text string) (value T, ok bool) {
	var plaintext []byte
	if err := securecookie.DecodeMulti(c.Name+c.Variant, text, &plaintext, codecs...); err != nil {
		return value, false
	}
	var decoded payload[T]
	if err := json.Unmarshal(plaintext, &decoded); err != nil {
		return value, false
	}
	if c.Jar.now().UnixMilli() >= decoded.Expires {
		return value, false
	}
	return decoded.Value, true
}

// Set writes the cookie.
func (c Cookie[T]) Set(w http.ResponseWriter, r *http.Request, value T) error {
	text, err := c.Encode(r.Context(), value)
	if err != nil {
		return err
	}
	if len(c.Name)+len(text) > maxCookieBytes {
		return fault.New(fault.InvalidArgument,
			"the names in this login are too long for a cookie, whose limit is %d bytes", maxCookieBytes)
	}
	http.SetCookie(w, c.Jar.newCookie(c.Name, text))
	return nil
}

// Get reads the cookie.
func (c Cookie[T]) Get(r *http.Request) (T, error) {
	// There may be several: another program on this host may have left one of the same name, for a longer path.
	var texts []string
	for _, cookie := range r.CookiesNamed(c.Name) {
		texts = append(texts, cookie.Value)
	}
	return c.Decode(r.Context(), texts...)
}

// Take reads the cookie and removes it. It is for a flash message, which is shown once.
func (c Cookie[T]) Take(w http.ResponseWriter, r *http.Request) (T, error) {
	value, err := c.Get(r)
	if err != nil {
		return value, err
	}
	c.Clear(w, r)
	return value, nil
}

// Clear removes the cookie, if the browser has it.
func (c Cookie[T]) Clear(w http.ResponseWriter, r *http.Request) {
	if len(r.CookiesNamed(c.Name)) == 0 {
		return
	}
	expired := c.Jar.newCookie(c.Name, "") //nolint:gosec // newCookie sets the attributes.
	expired.MaxAge = -1
	http.SetCookie(w, expired)
}
