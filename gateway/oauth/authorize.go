package oauth

import (
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/sekisho/sekisho/gateway/internal/web"
	"github.com/sekisho/sekisho/gateway/login"
	"github.com/sekisho/sekisho/internal/builtin"
	"github.com/sekisho/sekisho/internal/fault"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

func authorizationRequest(params url.Values) *issuerv1.AuthorizationRequest {
	return &issuerv1.AuthorizationRequest{
		ClientId:            params.Get("client_id"),
		ResponseType:        params.Get("response_type"),
		RedirectUri:         params.Get("redirect_uri"),
		Scopes:              strings.Fields(params.Get("scope")),
		CodeChallenge:       params.Get("code_challenge"),
		CodeChallengeMethod: params.Get("code_challenge_method"),
		Nonce:               params.Get("nonce"),
		AskAgain:            slices.Contains(prompts(params), "consent"),
		IdTokenHint:         params.Get("id_token_hint"),
	}
}

func (e *Endpoints) authorize(w http.ResponseWriter, r *http.Request) {
	params, err := web.Params(w, r)
	if err == nil && r.Method == http.MethodPost && r.Header.Get("Sec-Fetch-Site") == "cross-site" {
		// Another site's POST brings no session cookie. The GET that follows does.
		w.Header().Set("Location", e.site.Link(r, "/oauth/authorize?"+params.Encode()))
		w.WriteHeader(http.StatusSeeOther)
		return
	}
	if err == nil {
		err = e.runAuthorization(w, r, params)
	}
	if err == nil {
		return
	}
	switch failure := fault.From(err); {
	case failure.Metadata["redirect_uri"] != "":
		refusal := errorOf(failure)
		e.finish(w, r, failure.Metadata["redirect_uri"], params, url.Values{"error": {refusal.Code}, "error_description": {refusal.Description}})
	case errorCodes[failure.Reason] == "invalid_request" || failure.Reason == fault.ClientUnknown:
		if web.IsBrowser(r) {
			e.pages.Fail(w, r, err, "")
		} else {
			e.writeError(w, r, err)
		}
	default:
		e.pages.Fail(w, r, err, e.site.Link(r, "/oauth/authorize?"+params.Encode()))
	}
}

// attempt is how far a request got with the login that it carries.
type attempt struct {
	who    *commonv1.Login
	answer *issuerv1.AuthorizeResponse
	err    error
}

func (e *Endpoints) try(r *http.Request, params url.Values, asked demands) (a attempt) {
	var fromSession bool
	if a.who, fromSession, a.err = e.logins.Identify(r, params.Get("idp")); a.err == nil && asked.accepts(a.who, fromSession, e.site.Now()) {
		a.answer, a.err = e.site.Issuer.Authorize(r.Context(), &issuerv1.AuthorizeRequest{Request: authorizationRequest(params), Login: a.who})
	}
	return a
}

// runAuthorization goes straight for the answer, since Authorize checks everything. Only when it gets no verdict
// does it ask whether the request itself is in order, which comes before any other fault.
func (e *Endpoints) runAuthorization(w http.ResponseWriter, r *http.Request, params url.Values) error {
	asked, err := demandsOf(params)
	var a attempt
	if err == nil && params.Get("error") == "" {
		if a = e.try(r, params, asked); a.answer != nil && (a.answer.GetConsent() == nil || !asked.silent) {
			e.sendAnswer(w, r, params, a.answer)
			return nil
		}
	}
	needsLogin := a.err == nil || fault.Is(a.err, fault.CredentialsRejected) || fault.Is(a.err, fault.LoginEnded)
	if a.who != nil && !needsLogin {
		return a.err
	}
	checked, requestErr := e.site.Issuer.CheckAuthorization(r.Context(), &issuerv1.CheckAuthorizationRequest{Request: authorizationRequest(params)})
	refuse := func(err error) error { return fault.From(err).With("redirect_uri", checked.GetRedirectUri()) }
	switch {
	case requestErr != nil:
		return requestErr
	case params.Get("error") != "":
		// The consent page sends a refusal this way.
		e.finish(w, r, checked.GetRedirectUri(), params, pick(params, "error", "error_description", "error_uri"))
		return nil
	case err != nil:
		return refuse(err)
	case a.answer != nil:
		return refuse(fault.New(fault.AccessDenied, "the user would have to be asked").With(codeKey, "consent_required"))
	case asked.silent && (needsLogin || isRefusal(a.err)):
		return refuse(fault.New(fault.AccessDenied, "the user would have to log in").With(codeKey, "login_required"))
	case !needsLogin:
		return a.err
	}
	if err = e.askWho(w, r, params, checked, asked); errors.Is(err, login.ErrNoProvider) {
		return refuse(fault.New(fault.AccessDenied, "%v", err))
	}
	return err
}

func (e *Endpoints) sendAnswer(w http.ResponseWriter, r *http.Request, params url.Values, answer *issuerv1.AuthorizeResponse) {
	switch result := answer.GetResult().(type) {
	case *issuerv1.AuthorizeResponse_Consent:
		// Relative, so that a proxy's path prefix survives.
		query := pick(params, "client_id", "scope")
		query.Set("redirect_uri", answer.GetRedirectUri())
		query.Set("then", backToAuthorize+withoutPrompts(params, "login", "select_account").Encode())
		web.Redirect(w, web.WithQuery("authorize/approve", query))
	case *issuerv1.AuthorizeResponse_Token:
		e.finish(w, r, answer.GetRedirectUri(), params, url.Values{
			"access_token": {result.Token.GetAccessToken()},
			"expires_in":   {strconv.FormatInt(result.Token.GetExpiresInSeconds(), 10)},
			"scope":        {strings.Join(result.Token.GetScopes(), " ")},
			"token_type":   {"Bearer"},
		})
	default:
		e.finish(w, r, answer.GetRedirectUri(), params, url.Values{"code": {answer.GetCode()}})
	}
}

// isRefusal reports whether a login failed because of who it is, as a disabled user's does, and not for a fault here.
func isRefusal(err error) bool {
	return err != nil && errorCodes[fault.From(err).Reason] == "" && !fault.Is(err, fault.Internal)
}

// askWho answers a request that is in order, from someone who has not logged in.
func (e *Endpoints) askWho(w http.ResponseWriter, r *http.Request, params url.Values, checked *issuerv1.CheckAuthorizationResponse, asked demands) error {
	e.logins.EndSession(w, r)
	if checked.GetRespondWithChallenges() {
		return e.logins.Challenge(w, r, params)
	}
	// The session is gone, so whatever login the browser comes back with is a new one.
	return e.logins.Begin(w, r, withoutPrompts(params, "login", "select_account"), asked.maxAge >= 0)
}

// finish sends the answer to the client. Without single sign-on, a session lasts for this one request.
func (e *Endpoints) finish(w http.ResponseWriter, r *http.Request, redirectURI string, params, answer url.Values) {
	if e.site.Config.Sekisho.SingleSignOnSeconds == 0 {
		e.logins.EndSession(w, r)
	}
	// RFC 9207. The scripts that use this one client cut up the very text that OpenShift sends.
	if params.Get("client_id") != builtin.ChallengingClient {
		answer.Set("iss", e.site.URL(""))
	}
	if state := params.Get("state"); state != "" {
		answer.Set("state", state)
	}
	if answer.Has("access_token") {
		web.Redirect(w, redirectURI+"#"+answer.Encode())
	} else {
		web.Redirect(w, web.WithQuery(redirectURI, answer))
	}
}

// pick returns those of the named parameters that have a value.
func pick(params url.Values, names ...string) url.Values {
	picked := url.Values{}
	for _, name := range names {
		if value := params.Get(name); value != "" {
			picked.Set(name, value)
		}
	}
	return picked
}
