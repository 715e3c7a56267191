package rpc

import (
	"context"
	"net/netip"
	"slices"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/pki"
	"github.com/sekisho/sekisho/internal/request"
	"github.com/sekisho/sekisho/internal/scope"
	"github.com/sekisho/sekisho/internal/telemetry"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

const (
	requestIDKey   = "x-request-id"
	sourceKey      = "sekisho-source"
	onBehalfKey    = "sekisho-on-behalf"
	tokenKey       = "sekisho-token-bin" //nolint:gosec // A header's name.
	certificateKey = "sekisho-certificate-bin"
)

// Caller is who a call is from: the holder of a certificate, or of a token, never both.
type Caller struct {
	Role   pki.Role
	Review *issuerv1.ReviewTokenResponse
}

type callerKey struct{}

// CallerOf returns the caller of the RPC that ctx belongs to.
func CallerOf(ctx context.Context) Caller {
	caller, _ := ctx.Value(callerKey{}).(Caller)
	return caller
}

// WithCaller returns a context for a call from this caller.
func WithCaller(ctx context.Context, caller Caller) context.Context {
	return context.WithValue(ctx, callerKey{}, caller)
}

// Principal is whom the caller's token speaks for, or nil.
func (c Caller) Principal() *commonv1.ObjectReference { return c.Review.GetToken().GetPrincipal() }

// Name is what logs call the caller.
func (c Caller) Name() string {
	switch {
	case c.Review != nil:
		return c.Principal().GetName()
	case c.Role != "":
		return "system:" + string(c.Role)
	}
	return "system:anonymous"
}

// IsAdministrator reports whether the caller may administer.
func (c Caller) IsAdministrator() bool { return c.rank() == administrator }

// Owns reports whether the caller may manage what belongs to this user or machine client.
func (c Caller) Owns(owner *commonv1.ObjectReference) bool {
	self := c.Principal()
	return c.IsAdministrator() || c.rank() == fullToken && self.GetName() == owner.GetName() && self.GetUid() == owner.GetUid()
}

// HasFullScope reports whether the caller may manage anything at all.
func (c Caller) HasFullScope() bool { return c.rank() >= fullToken }

func (c Caller) rank() rank {
	token := c.Review.GetToken()
	switch {
	case c.Role == pki.Admin || c.Review.GetAdministrator():
		return administrator
	case token == nil:
		return 0
	case len(token.GetAudiences()) > 0:
		return anyToken
	case scope.Covers(token.GetScopes(), scope.Full):
		return fullToken
	case scope.Covers(token.GetScopes(), scope.Info):
		return infoToken
	}
	return anyToken
}

// Presented is what an HTTP client showed the gateway. It may be nothing.
type Presented struct {
	Token string
	// Certificates is the chain from the TLS handshake, leaf first, in DER.
	Certificates [][]byte
}

type presentedKey struct{}

// OnBehalfOf makes the calls under ctx count as that client's. The gateway's own role then counts for nothing.
func OnBehalfOf(ctx context.Context, presented Presented) context.Context {
	return context.WithValue(ctx, presentedKey{}, &presented)
}

func presentedIn(ctx context.Context) *Presented {
	presented, _ := ctx.Value(presentedKey{}).(*Presented)
	return presented
}

// origin is what the transport knows about a call.
type origin struct {
	role      pki.Role
	presented *Presented
	request   request.Info
	// trace names the span that made the call, when that is in another process.
	trace string
}

// send writes the origin into a call's metadata. It replaces what was there, so nothing that an HTTP client
// sent can get through.
func send(ctx context.Context, method string, req, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
	if err := checkSize(req); err != nil {
		return err
	}
	md := metadata.MD{}
	info := request.From(ctx)
	if request.IsID(info.ID) {
		md.Set(requestIDKey, info.ID)
	}
	if info.Source.IsValid() {
		md.Set(sourceKey, info.Source.WithZone("").String())
	}
	if parent := telemetry.Parent(ctx); parent != "" {
		md.Set(telemetry.ParentHeader, parent)
	}
	if presented := presentedIn(ctx); presented != nil {
		md.Set(onBehalfKey, "true")
		md.Set(tokenKey, presented.Token)
		for _, certificate := range presented.Certificates {
			md.Append(certificateKey, string(certificate))
		}
	}
	return invoke(metadata.NewOutgoingContext(ctx, md), method, req, reply, conn, options...)
}

// receive reads the origin of a call that came over the network.
func receive(ctx context.Context) origin {
	var from origin
	if remote, ok := peer.FromContext(ctx); ok {
		if link, ok := remote.AuthInfo.(credentials.TLSInfo); ok && len(link.State.VerifiedChains) > 0 {
			from.role = pki.RoleOf(link.State.VerifiedChains[0][0])
		}
		if addr, err := netip.ParseAddrPort(remote.Addr.String()); err == nil {
			from.request.Source = addr.Addr().Unmap()
		}
	}
	first := func(key string) string {
		if values := metadata.ValueFromIncomingContext(ctx, key); len(values) > 0 {
			return values[0]
		}
		return ""
	}
	from.trace = first(telemetry.ParentHeader)
	if id := first(requestIDKey); request.IsID(id) {
		from.request.ID = id
	}
	if slices.Contains(pki.Parts(), from.role) {
		if source, err := netip.ParseAddr(first(sourceKey)); err == nil {
			from.request.Source = source
		}
	}
	if first(onBehalfKey) != "" {
		from.presented = &Presented{Token: first(tokenKey)}
		for _, certificate := range metadata.ValueFromIncomingContext(ctx, certificateKey) {
			from.presented.Certificates = append(from.presented.Certificates, []byte(certificate))
		}
	}
	return from
}

func (s *Server) identify(ctx context.Context, from origin) (Caller, error) {
	switch presented := from.presented; {
	case presented == nil:
		return Caller{Role: from.role}, nil
	case from.role != pki.Gateway:
		return Caller{}, fault.New(fault.CallerNotAllowed, "only the gateway may call for someone else")
	case presented.Token != "" && s.Reviewer != nil:
		review, err := s.Reviewer.ReviewToken(ctx, &issuerv1.ReviewTokenRequest{Token: presented.Token, Unchecked: true})
		return Caller{Review: review}, err
	default:
		return Caller{Role: s.Identity.ExternalRole(presented.Certificates)}, nil
	}
}
