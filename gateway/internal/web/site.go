// Package web is what the gateway's surfaces share: the services, and the reading and writing of HTTP.
package web

import (
	"cmp"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/rpc"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	policyv1 "github.com/sekisho/sekisho/proto/sekisho/useragentpolicy/v1"
)

// Backend is what the gateway works with, whatever the config says.
type Backend struct {
	Authenticator authnv1.AuthenticatorServiceClient
	Mapper        mapperv1.IdentityMapperServiceClient
	Issuer        issuerv1.TokenIssuerServiceClient
	Policy        policyv1.UserAgentPolicyServiceClient
	Identity      *rpc.Identity
	Log           *slog.Logger
	// Now is the clock. It defaults to time.Now.
	Now func() time.Time
}

// Site is the backend under one config. A reload makes a new one.
type Site struct {
	Backend
	Config *config.Config
	public *url.URL
}

// NewSite returns the site for a config whose masterPublicURL is set.
func NewSite(backend Backend, cfg *config.Config) (*Site, error) {
	if backend.Now == nil {
		backend.Now = time.Now
	}
	public, err := url.Parse(cfg.OAuth.MasterPublicURL)
	return &Site{Backend: backend, Config: cfg, public: public}, err
}

// URL returns the public, absolute URL of a path.
func (s *Site) URL(path string) string { return s.Config.OAuth.MasterPublicURL + path }

// Secure reports whether people reach the site by HTTPS.
func (s *Site) Secure() bool { return s.public.Scheme == "https" }

// IsPublicHost reports whether the request names masterPublicURL's host, so that the cookies set now will be
// sent there. Cookies ignore the port.
func (s *Site) IsPublicHost(r *http.Request) bool {
	host, _, _ := strings.Cut(cmp.Or(r.Header.Get("X-Forwarded-Host"), r.Host), ",")
	return strings.EqualFold((&url.URL{Host: host}).Hostname(), s.public.Hostname())
}

// Link returns how the response to r should refer to a path of this site. Behind a proxy it is relative,
// since the proxy may serve the site under a prefix that only the browser knows.
func (s *Site) Link(r *http.Request, path string) string {
	proxied := r.Header.Get("X-Forwarded-For") != "" || r.Header.Get("X-Forwarded-Host") != "" || r.Header.Get("Forwarded") != ""
	if s.public.Path != "" || !proxied {
		return s.public.EscapedPath() + path
	}
	if depth := strings.Count(r.URL.EscapedPath(), "/") - 1; depth > 0 {
		return strings.Repeat("../", depth) + path[1:]
	}
	return "." + path
}

// Local returns target as a path of this site, or false when a browser might take it for somewhere else.
func (s *Site) Local(target string) (string, bool) {
	// Browsers read "\" as "/", and skip tabs and newlines.
	unsafe := func(r rune) bool { return r <= ' ' || r == '\\' || r == 0x7F }
	if rest, prefixed := strings.CutPrefix(target, s.public.EscapedPath()+"/"); prefixed {
		target = "/" + rest
	}
	return target, strings.HasPrefix(target, "/") && !strings.HasPrefix(target, "//") && !strings.ContainsFunc(target, unsafe)
}
