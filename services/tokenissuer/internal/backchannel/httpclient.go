package backchannel

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"syscall"
	"time"

	"github.com/sekisho/sekisho/internal/config"
)

// NewHTTPClient returns the client that posts logout tokens. It trusts the system's roots, and those in ca if that
// names a file. It presents no certificate and follows no redirect.
func NewHTTPClient(ca config.File) (*http.Client, error) {
	settings := &tls.Config{MinVersion: tls.VersionTLS12}
	if !ca.IsZero() {
		authorities, err := ca.Certificates()
		if err != nil {
			return nil, err
		}
		settings.RootCAs, err = x509.SystemCertPool()
		if err != nil {
			settings.RootCAs = x509.NewCertPool()
		}
		for _, authority := range authorities {
			settings.RootCAs.AddCert(authority)
		}
	}
	dialer := &net.Dialer{
		Timeout: postTimeout,
		Control: func(_, address string, _ syscall.RawConn) error { return checkAddress(address) },
	}
	return &http.Client{
		Transport: &http.Transport{
			Proxy:                  http.ProxyFromEnvironment,
			DialContext:            dialer.DialContext,
			TLSClientConfig:        settings,
			TLSHandshakeTimeout:    postTimeout,
			MaxIdleConnsPerHost:    maxPostsPerClient,
			IdleConnTimeout:        30 * time.Second,
			MaxResponseHeaderBytes: 64 << 10,
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, nil
}

// checkAddress is given what a name has resolved to. Only an administrator sets a logout URI, and applications are
// often on a private network or on this host. But none is link-local, as a cloud's metadata service is, and whoever
// runs the application's DNS could point its name there.
func checkAddress(address string) error {
	resolved, err := netip.ParseAddrPort(address)
	if err != nil {
		return err
	}
	if resolved.Addr().Unmap().IsLinkLocalUnicast() {
		return fmt.Errorf("logout tokens are not sent to a link-local address, such as %s", resolved.Addr())
	}
	return nil
}
