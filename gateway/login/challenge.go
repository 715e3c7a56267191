package login

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/sekisho/sekisho/gateway/internal/respond"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
)

// Challenge answers a command-line client that has not said who it is. params are those of its authorization request.
func (l *Logins) Challenge(w http.ResponseWriter, r *http.Request, params url.Values) error {
	idp := params.Get("idp")
	// A provider that is only for browsers counts too, since the client can be pointed to the token page.
	providers, err := l.findProviders(r.Context(), idp, func(provider *authnv1.Provider) bool {
		return provider.GetChallenge() || provider.GetLogin()
	})
	if err != nil {
		return err
	}
	for _, provider := range providers {
		if provider.GetChallenge() && provider.GetProxy() != nil {
			l.redirectToProxy(w, provider.GetProxy().GetChallengeUrl(), params)
			return nil
		}
	}

	takesBasic := func(provider *authnv1.Provider) bool {
		if provider.GetChallenge() {
			return provider.GetTakesPassword()
		}
		// Without "challenge: true", a provider gets Basic credentials only from a client that names it.
		return idp != "" && usesLoginForm(provider)
	}
	if !slices.ContainsFunc(providers, takesBasic) {
		tokenPage := l.urls.Absolute("/oauth/token/request")
		w.Header().Set("Link", "<"+tokenPage+`>; rel="related"`)
		refuseWithWarning(w, "This server takes no password from the command line. Get a token at "+tokenPage)
		return nil
	}
	if r.Header.Get("X-Csrf-Token") == "" {
		// Without this, any web page could make a browser ask for, and then resend, a password.
		refuseWithWarning(w, "A non-empty X-CSRF-Token header is required to receive a Basic challenge")
		return nil
	}
	w.Header().Set("WWW-Authenticate", `Basic realm="openshift"`)
	respond.Text(w, http.StatusUnauthorized, "A valid user name and password are required")
	return nil
}

// refuseWithWarning answers 401 with no challenge.
func refuseWithWarning(w http.ResponseWriter, text string) {
	w.Header().Set("Warning", fmt.Sprintf("199 Origin %q", text))
	respond.Text(w, http.StatusUnauthorized, text)
}
