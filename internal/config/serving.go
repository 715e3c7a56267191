package config

import (
	"crypto/tls"
	"maps"
	"slices"
)

// Serving is servingInfo: how the gateway listens.
type Serving struct {
	BindAddress       string `yaml:"bindAddress"`
	BindNetwork       string `yaml:"bindNetwork"`
	KeyPair           `yaml:",inline"`
	NamedCertificates []NamedCertificate `yaml:"namedCertificates,omitempty"`
	MinTLSVersion     string             `yaml:"minTLSVersion"`
	CipherSuites      []string           `yaml:"cipherSuites,omitempty"`
	// MaxRequestsInFlight is the number of concurrent requests beyond which the gateway answers 429.
	MaxRequestsInFlight   int32 `yaml:"maxRequestsInFlight"`
	RequestTimeoutSeconds int32 `yaml:"requestTimeoutSeconds"`
	// ClientCA is how OpenShift's API lets certificates log in. Sekisho does not.
	ClientCA string `yaml:"clientCA,omitempty"`
}

var tlsVersions = map[string]uint16{"VersionTLS12": tls.VersionTLS12, "VersionTLS13": tls.VersionTLS13}

// Validate implements Validator.
func (s *Serving) Validate(at Cursor) {
	if s.BindAddress == "" {
		s.BindAddress = "127.0.0.1:8443"
	}
	at.At("bindAddress").Check(CheckAddress(s.BindAddress))
	if s.BindNetwork == "" {
		s.BindNetwork = "tcp"
	}
	at.At("bindNetwork").OneOf(s.BindNetwork, "tcp", "tcp4", "tcp6")
	s.Check()
	s.validateTLSVersion(at.At("minTLSVersion"))
	s.validateCipherSuites(at.At("cipherSuites"))

	if s.MaxRequestsInFlight <= 0 {
		s.MaxRequestsInFlight = 1000
	}
	// OpenShift's -1 and 3600 are for its watches. No request here is long.
	const maxRequestSeconds = 60
	if s.RequestTimeoutSeconds <= 0 || s.RequestTimeoutSeconds > maxRequestSeconds {
		s.RequestTimeoutSeconds = maxRequestSeconds
	}
	if s.ClientCA != "" {
		at.At("clientCA").Warnf("is not used: a certificate from this CA does not log anyone in")
	}
}

func (s *Serving) validateTLSVersion(at Cursor) {
	switch s.MinTLSVersion {
	case "":
		s.MinTLSVersion = "VersionTLS12"
	case "VersionTLS10", "VersionTLS11":
		at.Warnf("TLS before 1.2 is not offered")
		s.MinTLSVersion = "VersionTLS12"
	}
	at.OneOf(s.MinTLSVersion, slices.Sorted(maps.Keys(tlsVersions))...)
}

func (s *Serving) validateCipherSuites(at Cursor) {
	known := slices.Sorted(maps.Keys(cipherSuitesByName()))
	for i, name := range s.CipherSuites {
		at.Index(i).OneOf(name, known...)
		if isInsecureCipherSuite(name) {
			at.Index(i).Warnf("%s has known weaknesses", name)
		}
	}
}

func isInsecureCipherSuite(name string) bool {
	return slices.ContainsFunc(tls.InsecureCipherSuites(), func(suite *tls.CipherSuite) bool { return suite.Name == name })
}

// TLS returns the versions and cipher suites, without certificates.
func (s *Serving) TLS() *tls.Config {
	settings := &tls.Config{MinVersion: tlsVersions[s.MinTLSVersion]}
	suites := cipherSuitesByName()
	for _, name := range s.CipherSuites {
		settings.CipherSuites = append(settings.CipherSuites, suites[name])
	}
	return settings
}

// cipherSuitesByName returns the ID of every cipher suite that Go has.
func cipherSuitesByName() map[string]uint16 {
	suites := map[string]uint16{
		// The names these two had when OpenShift 3 was written.
		"TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305":   tls.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256,
		"TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305": tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256,
	}
	for _, suite := range append(tls.CipherSuites(), tls.InsecureCipherSuites()...) {
		suites[suite.Name] = suite.ID
	}
	return suites
}

// NamedCertificate is served to clients that ask for one of its names.
type NamedCertificate struct {
	// Names may start with "*.". None means the names in the certificate.
	Names   []string `yaml:"names,omitempty"`
	KeyPair `yaml:",inline"`
}

// Validate implements Validator.
func (n *NamedCertificate) Validate(at Cursor) {
	at.At("certFile").Require(!n.CertFile.IsZero())
	n.Check()
}
