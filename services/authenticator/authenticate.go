package authenticator

import (
	"context"
	"strings"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/sekisho/sekisho/internal/audit"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/names"
	"github.com/sekisho/sekisho/internal/throttle"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
)

// Authenticate offers a password, or the headers from an authenticating proxy, to each provider that may take them.
// It returns the identity from the first provider to accept.
func (s *Service) Authenticate(
	ctx context.Context, req *authnv1.AuthenticateRequest,
) (*authnv1.AuthenticateResponse, error) {
	candidates, err := s.candidates(req)
	if err != nil {
		return nil, err
	}

	// The login has its own goroutine so that it runs to its end even if the caller hangs up. A provider may be slow
	// only when it rejects a password, and a guesser who did not wait for that would never be counted or audited.
	done := make(chan loginResult, 1)
	startLogin(done, func() loginResult {
		result := s.loginThrottled(ctx, candidates, req)
		auditAuthenticate(ctx, req, result)
		return result
	})

	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case result := <-done:
		if result.err != nil {
			return nil, result.err
		}
		return &authnv1.AuthenticateResponse{Identity: result.identity, UpstreamToken: result.upstreamToken}, nil
	}
}

// candidates returns the providers that may take the request's credentials, in the config's order.
func (s *Service) candidates(req *authnv1.AuthenticateRequest) ([]*instance, error) {
	name := req.GetProvider()
	fromLoginForm := req.GetChannel() == authnv1.Channel_CHANNEL_LOGIN_FORM

	if name == "" && !fromLoginForm {
		var candidates []*instance
		for _, p := range *s.instances.Load() {
			if p.takesChallenge() {
				candidates = append(candidates, p)
			}
		}
		return candidates, nil
	}

	// A login form must name its provider. Any other request may, and can then also use one that has only a form.
	if p := s.instanceNamed(name); p != nil {
		if p.takesLoginForm() || (!fromLoginForm && p.takesChallenge()) {
			return []*instance{p}, nil
		}
	}
	return nil, fault.New(fault.ProviderUnknown, "no identity provider named %q takes a password here", name)
}

// takesChallenge reports whether the provider takes credentials from a request's headers. For a password, the entry
// must set challenge. A proxy's headers are always read.
func (p *instance) takesChallenge() bool {
	return p.Proxy != nil || (p.Password != nil && p.entry.Challenge)
}

// takesLoginForm reports whether the provider takes a password from Sekisho's login form. A provider that has a
// login page of its own takes passwords only from the command line.
func (p *instance) takesLoginForm() bool {
	return p.entry.Login && p.Password != nil && p.Redirect == nil
}

// loginThrottled tries the candidates, unless the throttle refuses the password. Cancelling ctx ends only the wait
// for a turn in the throttle. Once the providers have been asked, they are left to answer.
func (s *Service) loginThrottled(
	ctx context.Context, candidates []*instance, req *authnv1.AuthenticateRequest,
) loginResult {
	detached := context.WithoutCancel(ctx)
	if !hasPassword(req) {
		return firstToAccept(detached, candidates, req)
	}

	var result loginResult
	account := throttleKey(req.GetPassword().GetUsername())
	throttleErr := s.throttle.Try(ctx, *s.throttling.Load(), account, func() throttle.Outcome {
		result = firstToAccept(detached, candidates, req)
		return result.outcome
	})
	if throttleErr == nil {
		return result
	}

	// The password is throttled, but the request may still log in through a proxy. A proxy's headers are not a
	// guess, and the proxy may have passed on a password that was meant for itself.
	result = firstToAccept(detached, proxiesAmong(candidates), req)
	if result.err != nil {
		return loginResult{err: throttleErr, auditUsername: true}
	}
	return result
}

func proxiesAmong(candidates []*instance) []*instance {
	var proxies []*instance
	for _, p := range candidates {
		if p.Proxy != nil {
			proxies = append(proxies, p)
		}
	}
	return proxies
}

// throttleKey is the name under which the throttle counts an account's failures. It ignores case, width, accents,
// spaces and invisible characters, as a directory may. Otherwise each spelling would get its own free guesses.
func throttleKey(username []byte) string {
	folded := cases.Fold().String(norm.NFKD.String(string(username)))
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || unicode.In(r, unicode.Cc, unicode.Cf, unicode.Mn) {
			return -1
		}
		return r
	}, folded)
}

func auditAuthenticate(ctx context.Context, req *authnv1.AuthenticateRequest, result loginResult) {
	if result.err == nil {
		auditLoginSucceeded(ctx, result.identity)
		return
	}
	record := audit.Record{Event: audit.LoginRefused, Provider: req.GetProvider()}
	if result.auditUsername {
		record.Typed = string(req.GetPassword().GetUsername())
	}
	audit.Refusal(ctx, record, result.err)
}

func auditLoginSucceeded(ctx context.Context, identity *commonv1.ProvenIdentity) {
	audit.Write(ctx, audit.Record{
		Event:    audit.LoginSucceeded,
		Provider: identity.GetProvider(),
		Identity: names.Identity(identity.GetProvider(), identity.GetId()),
	})
}
