package login

import (
	"net/http"
	"net/url"
	"regexp"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/sekisho/sekisho/gateway/internal/httpreq"
	"github.com/sekisho/sekisho/gateway/internal/respond"
	"github.com/sekisho/sekisho/gateway/internal/session"
	"github.com/sekisho/sekisho/internal/builtin"
	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/opaque"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
)

const callbackPath = "/oauth2callback/"

var (
	// codePattern is the syntax of an authorization code in RFC 6749.
	codePattern = regexp.MustCompile(`^[ -~]+$`)
	// errorCodePattern matches an error's name, and no free text that would end up in the page and the log.
	errorCodePattern = regexp.MustCompile(`^[a-z_]{1,40}$`)
)

// redirectState is what the parameter "state" holds, encrypted, while a browser is away at a provider's site.
type redirectState struct {
	Provider string `json:"p"`
	// Query is that of the authorization request to return to.
	Query string `json:"q"`
	// Browser is a digest of the browser's own cookie, so that no other browser can finish the login.
	Browser string `json:"b"`
	// Seed gives the nonce and the PKCE verifier, so that the state does not reveal them.
	Seed string `json:"s"`
	// Fresh asks the provider to authenticate the person again.
	Fresh bool `json:"f,omitempty"`
	// MaxAge and WantAuthTime are as in the authenticator's Flow.
	MaxAge       *time.Duration `json:"m,omitempty"`
	WantAuthTime bool           `json:"t,omitempty"`
}

// flow is what the authenticator needs to begin the login, and again to finish it.
func (l *Logins) flow(state *redirectState, encodedState string) *authnv1.Flow {
	var maxAge *durationpb.Duration
	if state.MaxAge != nil {
		maxAge = durationpb.New(*state.MaxAge)
	}
	return &authnv1.Flow{
		Provider:     state.Provider,
		RedirectUri:  l.urls.Absolute(callbackPath + url.PathEscape(state.Provider)),
		State:        encodedState,
		Nonce:        opaque.Hash("nonce:" + state.Seed),
		CodeVerifier: opaque.Hash("verifier:" + state.Seed),
		Fresh:        state.Fresh,
		MaxAge:       maxAge,
		WantAuthTime: state.WantAuthTime,
	}
}

// redirectToProvider sends the browser to log in at a provider's own site.
func (l *Logins) redirectToProvider(
	w http.ResponseWriter, r *http.Request, provider string, params url.Values, recency Recency,
) error {
	// The provider sends the browser back to masterPublicURL, so the CSRF cookie must be set under that host name.
	// The parameter "moved" prevents a loop behind a proxy that hides the name.
	if !l.urls.IsPublicHost(r) && !params.Has("moved") {
		respond.Redirect(w, l.urls.Absolute(authorizePath(params)+"&moved=1"))
		return nil
	}
	loggedOut, err := l.loggedOutCookie.Get(r)
	if err != nil {
		return err
	}
	state := &redirectState{
		Provider: provider,
		Query:    params.Encode(),
		Browser:  l.jar.CodeChallenge(w, r),
		Seed:     opaque.Random(),
		Fresh:    recency.Fresh || loggedOut,
		MaxAge:   recency.MaxAge,
		// The account page must know the time to tell a fresh login from a provider's old session.
		WantAuthTime: params.Get("client_id") == builtin.AccountClient,
	}
	if state.Fresh && state.MaxAge != nil {
		// After the page on which a provider is chosen, MaxAge is however long the choice took.
		state.MaxAge = new(time.Duration(0))
	}
	encodedState, err := l.stateParam.Encode(r.Context(), state)
	if err != nil {
		return err
	}
	begun, err := l.authenticator.BeginLogin(r.Context(), &authnv1.BeginLoginRequest{Flow: l.flow(state, encodedState)})
	if err != nil {
		return err
	}
	respond.Redirect(w, begun.GetUrl())
	return nil
}

// callback is where a provider sends the browser back to.
func (l *Logins) callback(w http.ResponseWriter, r *http.Request) error {
	params, err := httpreq.Params(w, r)
	if err != nil {
		return err
	}
	state, err := l.stateParam.Decode(r.Context(), params.Get("state"))
	if err != nil {
		return err
	}
	if state == nil || !state.belongsTo(r) {
		return fault.New(fault.GrantInvalid, "the login took too long, or began in another browser")
	}
	then := l.urls.Link(r, "/oauth/authorize?"+state.Query)
	if state.couldNotReauthenticate(params) {
		respond.Redirect(w, then+"&error=login_required")
		return nil
	}
	if err := l.finishLogin(w, r, state, params); err != nil {
		l.pages.Fail(w, r, err, then)
		return nil
	}
	respond.Redirect(w, then)
	return nil
}

// belongsTo reports whether a callback is for the provider, and from the browser, that the login began with. A code
// that comes back under another provider's name is a mix-up attack (RFC 9700, 4.4).
func (s *redirectState) belongsTo(r *http.Request) bool {
	return s.Provider == r.PathValue("provider") && s.Browser == opaque.Hash(session.CodeVerifier(r))
}

// finishLogin redeems the provider's code, and starts a session.
func (l *Logins) finishLogin(w http.ResponseWriter, r *http.Request, state *redirectState, params url.Values) error {
	code := params.Get("code")
	if params.Has("error") || !codePattern.MatchString(code) {
		reason := params.Get("error")
		if !errorCodePattern.MatchString(reason) {
			reason = "it sent no usable code"
		}
		return fault.New(fault.AccessDenied, "the identity provider %q did not log you in: %s", state.Provider, reason)
	}
	finished, err := l.authenticator.FinishLogin(r.Context(), &authnv1.FinishLoginRequest{
		Flow: l.flow(state, params.Get("state")),
		Code: code,
	})
	if err != nil {
		return err
	}
	login, err := l.mapIdentity(r.Context(), finished)
	if err != nil {
		return err
	}
	return l.startSession(w, r, login, "?"+state.Query)
}
