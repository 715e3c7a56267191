package flows

import (
	"cmp"
	"context"
	"slices"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/store"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/tokens"
)

// LogoutEndpoint checks a client's request to log a browser out (OpenID Connect RP-Initiated Logout). The gateway
// decides whether to ask the user first, since it has the browser's cookies.
type LogoutEndpoint struct{ deps *Deps }

// NewLogoutEndpoint returns the logout endpoint.
func NewLogoutEndpoint(deps *Deps) *LogoutEndpoint {
	return &LogoutEndpoint{deps: deps}
}

// Check validates the request, and returns the user and the session that its id_token_hint names, if it has one.
func (e *LogoutEndpoint) Check(ctx context.Context, req *issuerv1.CheckLogoutRequest) (*issuerv1.CheckLogoutResponse, error) {
	view := e.deps.Store.NewView()
	hint, err := e.parseHint(ctx, view, req.GetIdTokenHint())
	if err != nil {
		return nil, err
	}
	clientID := cmp.Or(req.GetClientId(), hint.ClientID)
	if hint.ClientID != "" && hint.ClientID != clientID {
		return nil, fault.Invalid("client_id", "is not the client that the id_token_hint was issued to")
	}
	if uri := req.GetPostLogoutRedirectUri(); uri != "" {
		client, err := e.deps.Clients.Load(ctx, view, clientID)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(client.GetPostLogoutRedirectUris(), uri) {
			return nil, fault.New(fault.RedirectURINotAllowed,
				"the post_logout_redirect_uri is not one that the client %q has registered", clientID)
		}
	}
	return &issuerv1.CheckLogoutResponse{UserUid: hint.UserUID, SessionId: hint.SessionID}, nil
}

func (e *LogoutEndpoint) parseHint(ctx context.Context, from store.Reader, idToken string) (tokens.Hint, error) {
	if idToken == "" {
		return tokens.Hint{}, nil
	}
	return e.deps.IDTokens.ParseHint(ctx, from, idToken)
}
