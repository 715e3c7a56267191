// Package session keeps a browser's state in its cookies, so that any gateway can serve its next request and
// nothing is stored for someone who has not logged in.
package session

import (
	"context"
	"net/http"
	"time"

	"github.com/gorilla/securecookie"
	"google.golang.org/grpc"

	"github.com/sekisho/sekisho/gateway/internal/httpreq"
	"github.com/sekisho/sekisho/gateway/internal/ttlcache"
	"github.com/sekisho/sekisho/internal/config"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// sharedKeysTTL is how long a gateway may go on using cookie keys that have been replaced.
const sharedKeysTTL = time.Minute

// KeySource is the part of token-issuer that a Jar calls.
type KeySource interface {
	GetCookieKeys(
		context.Context, *issuerv1.GetCookieKeysRequest, ...grpc.CallOption,
	) (*issuerv1.GetCookieKeysResponse, error)
}

// Options are what a Jar needs.
type Options struct {
	// Secrets are the keys in the sessionSecretsFile. Without any, the jar uses those that Issuer made for all
	// gateways. The first key encrypts, and any of them can decrypt.
	Secrets []config.SessionSecret
	Issuer  KeySource
	// Secure restricts the cookies to HTTPS.
	Secure bool
	Now    func() time.Time
}

// Jar has the keys and the attributes that all of the gateway's cookies share.
type Jar struct {
	keys   func(context.Context) ([]key, error)
	secure bool
	now    func() time.Time
}

type key struct {
	codec securecookie.Codec
	// retiredAt is when the last cookie was made under the key. It is zero if more may be.
	retiredAt time.Time
}

// NewJar returns a jar. It makes no RPC until a cookie needs the keys.
func NewJar(options Options) *Jar {
	jar := &Jar{secure: options.Secure, now: options.Now}
	if len(options.Secrets) > 0 {
		keys := configuredKeys(options.Secrets)
		jar.keys = func(context.Context) ([]key, error) { return keys, nil }
		return jar
	}
	fetch := func(ctx context.Context) ([]key, error) { return sharedKeys(ctx, options.Issuer) }
	jar.keys = ttlcache.New(sharedKeysTTL, options.Now, fetch).Get
	return jar
}

func configuredKeys(secrets []config.SessionSecret) []key {
	var keys []key
	for _, secret := range secrets {
		keys = append(keys, key{codec: newCodec([]byte(secret.Authentication), []byte(secret.Encryption))})
	}
	return keys
}

func sharedKeys(ctx context.Context, issuer KeySource) ([]key, error) {
	reply, err := issuer.GetCookieKeys(ctx, &issuerv1.GetCookieKeysRequest{})
	if err != nil {
		return nil, err
	}
	var keys []key
	for _, shared := range reply.GetKeys() {
		next := key{codec: newCodec(shared.GetAuthentication(), shared.GetEncryption())}
		if shared.GetRetireTime() != nil {
			next.retiredAt = shared.GetRetireTime().AsTime()
		}
		keys = append(keys, next)
	}
	return keys, nil
}

// codecs returns the keys under which a live cookie of this lifetime may have been made. So an old key, which is kept
// for the longest cookie, is of no use for forging a session.
func (j *Jar) codecs(ctx context.Context, lifetime time.Duration) ([]securecookie.Codec, error) {
	keys, err := j.keys(ctx)
	if err != nil {
		return nil, err
	}
	var codecs []securecookie.Codec
	for _, key := range keys {
		if key.retiredAt.IsZero() || j.now().Before(key.retiredAt.Add(lifetime)) {
			codecs = append(codecs, key.codec)
		}
	}
	return codecs, nil
}

func newCodec(authenticationKey, encryptionKey []byte) securecookie.Codec {
	return securecookie.New(authenticationKey, encryptionKey).
		MaxAge(0). // Each value has its own expiry inside.
		MaxLength(httpreq.MaxHeaderBytes).
		SetSerializer(securecookie.NopEncoder{})
}

// newCookie returns a cookie that scripts cannot read and that other sites' forms do not carry. It has no Max-Age,
// so it goes when the browser closes.
func (j *Jar) newCookie(name, value string) *http.Cookie {
	return &http.Cookie{ //nolint:gosec // Secure follows the scheme that people use.
		Name:     name,
		Value:    value,
		Path:     "/",
		HttpOnly: true,
		Secure:   j.secure,
		SameSite: http.SameSiteLaxMode,
	}
}
