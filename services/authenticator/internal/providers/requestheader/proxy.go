package requestheader

import (
	"crypto/x509"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/pki"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	"github.com/sekisho/sekisho/services/authenticator/provider"
)

// apacheUnset is what Apache's mod_headers sends for a variable that is not set.
const apacheUnset = "(null)"

type proxy struct {
	*Settings
	roots     *x509.CertPool
	trusted   config.Networks
	described *authnv1.Proxy
	log       *slog.Logger
	// warned is when a stranger's headers were last logged.
	warned atomic.Pointer[time.Time]
}

func (p *proxy) Describe() *authnv1.Proxy { return p.described }

func (p *proxy) ReadRequest(req *authnv1.ProxiedRequest) (provider.Identity, error) {
	if len(firstGiven(req, p.Headers)) == 0 {
		return provider.Identity{}, provider.ErrRejected
	}
	if err := p.checkSender(req); err != nil {
		return provider.Identity{}, err
	}
	// With no groupsHeaders there are none, so that memberships do not outlive the key that gave them.
	identity := provider.Identity{GroupsKnown: true}
	for field, headers := range map[*string][]string{
		&identity.ID: p.Headers, &identity.Email: p.EmailHeaders, &identity.FullName: p.NameHeaders, &identity.PreferredUsername: p.PreferredUsernameHeaders,
	} {
		// A proxy that adds its header, and does not replace the client's, would let the client choose.
		if values := firstGiven(req, headers); len(values) > 1 {
			return provider.Identity{}, &provider.Refusal{Reason: "the proxy sent one of the headers " + strings.Join(headers, ", ") + " twice"}
		} else if len(values) == 1 && values[0] != apacheUnset {
			*field = values[0]
		}
	}
	if identity.ID == "" {
		// Taken for a name, it would make everyone the same user.
		return provider.Identity{}, &provider.Refusal{Reason: `the proxy sent "(null)" for the user, as Apache does for a variable that is not set`}
	}
	for group := range strings.SplitSeq(strings.Join(firstGiven(req, p.GroupsHeaders), ","), ",") {
		if group = strings.TrimSpace(group); group != "" && group != apacheUnset {
			identity.Groups = append(identity.Groups, group)
		}
	}
	return identity, nil
}

func (p *proxy) checkSender(req *authnv1.ProxiedRequest) error {
	if p.roots == nil {
		if peer, err := netip.ParseAddr(req.GetPeerAddress()); err != nil || !p.trusted.Contains(peer) {
			return p.ignore(req, "the sender is not in sekisho.trustedProxies")
		}
		return nil
	}
	if len(req.GetCertificates()) == 0 {
		return p.ignore(req, "the sender presented no client certificate")
	}
	leaf, err := pki.VerifyClient(req.GetCertificates(), p.roots)
	if err == nil && len(p.ClientCommonNames) > 0 && !slices.Contains(p.ClientCommonNames, leaf.Subject.CommonName) {
		err = fmt.Errorf("the name %q is not in clientCommonNames", leaf.Subject.CommonName)
	}
	if err != nil {
		p.warn(req, err.Error())
		return &provider.Refusal{Reason: "the proxy's certificate is not trusted", Detail: err.Error()}
	}
	return nil
}

// ignore takes a stranger's headers for no credentials at all, so that they are sent on to the proxy.
func (p *proxy) ignore(req *authnv1.ProxiedRequest, why string) error {
	p.warn(req, why)
	return fmt.Errorf("%w: %s", provider.ErrRejected, why)
}

// warn gives the only clue to a proxy that is set up wrongly, and redirects for ever. Anyone can cause it, so it is rationed.
func (p *proxy) warn(req *authnv1.ProxiedRequest, why string) {
	if last := p.warned.Load(); (last == nil || time.Since(*last) > time.Minute) && p.warned.CompareAndSwap(last, new(time.Now())) {
		p.log.Warn("did not believe a request's identity headers", "sender", req.GetPeerAddress(), "cause", why)
	}
}

// firstGiven returns every line of the first of the headers that has a value. Case does not matter in a name, but
// "_" is not "-": a proxy that strips the one spelling may let the other through.
func firstGiven(req *authnv1.ProxiedRequest, headers []string) []string {
	for _, name := range headers {
		var values []string
		for _, header := range req.GetHeaders() {
			if strings.EqualFold(header.GetName(), name) {
				// Only HTTP's own white space: a name that ends in another kind is another person's.
				values = append(values, strings.Trim(string(header.GetValue()), " \t"))
			}
		}
		if slices.ContainsFunc(values, func(value string) bool { return value != "" }) {
			return values
		}
	}
	return nil
}
