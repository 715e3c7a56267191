package gateway

import (
	"crypto/tls"
	"errors"
	"fmt"
	"strings"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/datadir"
	"github.com/sekisho/sekisho/internal/pki"
)

// certificates are the serving certificates and TLS settings of one config.
type certificates struct {
	settings *tls.Config
	// fallback is for a server name that byName does not have.
	fallback *tls.Certificate
	// byName has names in lower case, which may start with "*.".
	byName map[string]*tls.Certificate
}

// PrepareTLS reads the serving certificates, and returns the function that puts them to use. Without a certFile
// it reads the generated one.
func (g *Gateway) PrepareTLS(cfg *config.Config, generated datadir.Bundle) (apply func(), err error) {
	fallback, fallbackErr := loadFallback(cfg, generated)
	byName, namedErr := loadNamed(cfg.Serving.NamedCertificates)
	if err := errors.Join(fallbackErr, namedErr); err != nil {
		return nil, err
	}
	next := &certificates{settings: cfg.Serving.TLS(), fallback: fallback, byName: byName}
	return func() { g.certificates.Store(next) }, nil
}

// CheckTLS reads the certificates that the config names.
func CheckTLS(cfg *config.Config) error {
	_, fallbackErr := cfg.Serving.Load()
	_, namedErr := loadNamed(cfg.Serving.NamedCertificates)
	return errors.Join(fallbackErr, namedErr)
}

func loadFallback(cfg *config.Config, generated datadir.Bundle) (*tls.Certificate, error) {
	pair, err := cfg.Serving.Load()
	if err != nil {
		return nil, err
	}
	if pair != nil {
		return pair, nil
	}
	pair, err = pki.LoadKeyPair(cfg.Files, generated.Cert(), generated.Key())
	if err != nil {
		return nil, fmt.Errorf(`%w (set servingInfo.certFile, or have "sekisho init" make one)`, err)
	}
	return pair, nil
}

func loadNamed(entries []config.NamedCertificate) (map[string]*tls.Certificate, error) {
	byName := map[string]*tls.Certificate{}
	for _, entry := range entries {
		pair, err := entry.Load()
		if err != nil {
			return nil, err
		}
		names := entry.Names
		if len(names) == 0 {
			names = pair.Leaf.DNSNames
		}
		for _, name := range names {
			byName[strings.ToLower(name)] = pair
		}
	}
	return byName, nil
}

// forName picks the certificate for a server name: an exact match, then a wildcard, then the fallback.
func (c *certificates) forName(name string) *tls.Certificate {
	name = strings.ToLower(name)
	if pair, ok := c.byName[name]; ok {
		return pair
	}
	_, parent, _ := strings.Cut(name, ".")
	if pair, ok := c.byName["*."+parent]; ok {
		return pair
	}
	return c.fallback
}

// TLSConfig returns the settings for the listener. Each handshake uses the latest certificates.
func (g *Gateway) TLSConfig() *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS12, GetConfigForClient: g.configForClient}
}

func (g *Gateway) configForClient(hello *tls.ClientHelloInfo) (*tls.Config, error) {
	current := g.certificates.Load()
	settings := current.settings.Clone()
	settings.NextProtos = []string{"h2", "http/1.1"}
	settings.Certificates = []tls.Certificate{*current.forName(hello.ServerName)}

	// The handshake does not verify a client certificate: whatever acts on it does. The CAs are listed so that a
	// browser with no certificate from them does not ask its user to pick one.
	settings.ClientAuth = tls.RequestClientCert
	proxyCAs := g.handlers.Load().logins.ProxyAuthorities(hello.Context())
	settings.ClientCAs = pki.Pool(append(proxyCAs, g.backend.Identity.Roots()...)...)
	return settings, nil
}
