package login_test

import (
	"net/http"
	"net/url"
	"testing"

	gt "github.com/sekisho/sekisho/gateway/internal/gatewaytest"
	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/fault"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

var checkOnly = []string{"CheckAuthorization"}

func proxyProvider() *authnv1.Provider {
	return &authnv1.Provider{
		Name:      "sso",
		Challenge: true,
		Login:     true,
		Proxy: &authnv1.Proxy{
			LoginUrl:     "https://proxy.example/login?then=${url}",
			ChallengeUrl: "https://proxy.example/challenge?${query}",
			Headers:      []string{"x-remote-user", "X-Remote-User"},
		},
	}
}

func TestChallenge(t *testing.T) {
	challenged := func(calls ...string) gt.Want {
		return gt.Want{
			Status: http.StatusUnauthorized,
			Header: gt.Values{"WWW-Authenticate": `Basic realm="openshift"`},
			Calls:  calls,
		}
	}
	formOnly := gt.Replies{"ListProviders": gt.Providers(&authnv1.Provider{Name: "web", Login: true, TakesPassword: true})}

	gt.Run(t, gt.Case{
		Name:   "no credentials",
		Path:   "/oauth/authorize",
		Query:  gt.Values{"client_id": "cli"},
		Header: gt.Values{"X-Csrf-Token": "1"},
		Replies: gt.Replies{
			"CheckAuthorization": gt.Return(&issuerv1.CheckAuthorizationResponse{RespondWithChallenges: true}),
		},
		Want: challenged("CheckAuthorization"),
	}, []gt.Case{{
		Name:    "a wrong password",
		Header:  gt.Values{"Authorization": gt.Basic("alice", "wrong")},
		Replies: gt.Replies{"Authenticate": gt.Fail(fault.CredentialsRejected)},
		Want:    challenged("Authenticate", "CheckAuthorization"),
	}, {
		Name:   "malformed credentials",
		Header: gt.Values{"Authorization": "Basic !"},
		Want:   gt.Want{Status: http.StatusBadRequest, Body: "is not the base64 of", Calls: checkOnly},
	}, {
		Name:   "no X-CSRF-Token",
		Header: gt.Values{"X-Csrf-Token": ""},
		Want: gt.Want{
			Status: http.StatusUnauthorized,
			Header: gt.Values{"WWW-Authenticate": ""},
			Body:   "X-CSRF-Token header is required",
			Calls:  checkOnly,
		},
	}, {
		Name:    "no provider takes challenges",
		Replies: formOnly,
		Want: gt.Want{
			Status: http.StatusUnauthorized,
			Header: gt.Values{
				"WWW-Authenticate": "",
				"Link":             `<https://login.example/oauth/token/request>; rel="related"`,
			},
			Calls: checkOnly,
		},
	}, {
		Name:    "idp names a provider with a form",
		Query:   gt.Values{"idp": "web"},
		Replies: formOnly,
		Want:    challenged("CheckAuthorization"),
	}, {
		Name:    "an authenticating proxy",
		Replies: gt.Replies{"ListProviders": gt.Providers(gt.PasswordProvider("local"), proxyProvider())},
		Want: gt.Want{
			Status:   http.StatusFound,
			Location: "https://proxy.example/challenge?client_id=cli",
			Calls:    checkOnly,
		},
	}, {
		Name:   "a proxy's header is passed on once, with who sent it",
		Header: gt.Values{"X-Remote-User": "alice"},
		Replies: gt.Replies{
			"ListProviders": gt.Providers(proxyProvider()),
			"Authenticate":  gt.Fail(fault.CredentialsRejected),
		},
		Want: gt.Want{
			Status:   http.StatusFound,
			Location: "https://proxy.example/challenge?client_id=cli",
			Calls:    []string{"Authenticate", "CheckAuthorization"},
			Sent: &authnv1.AuthenticateRequest{
				Channel: authnv1.Channel_CHANNEL_CHALLENGE,
				Proxied: &authnv1.ProxiedRequest{
					Headers:     []*authnv1.Header{{Name: "X-Remote-User", Value: []byte("alice")}},
					PeerAddress: "192.0.2.1",
				},
			},
		},
	}})
}

func TestBeginBrowserLogin(t *testing.T) {
	redirect := func(location string) gt.Want {
		return gt.Want{Status: http.StatusFound, Location: location, Calls: checkOnly}
	}
	selection := gt.Want{
		Status: http.StatusOK,
		Body:   `href="/oauth/authorize?client_id=app&amp;idp=local"`,
		Calls:  checkOnly,
	}
	twoProviders := gt.Replies{"ListProviders": gt.Providers(gt.PasswordProvider("local"), gt.PasswordProvider("ldap"))}

	gt.Run(t, gt.Case{
		Name:    "one provider with a form",
		Path:    "/oauth/authorize",
		Query:   gt.Values{"client_id": "app"},
		Header:  browser,
		Replies: gt.Replies{"CheckAuthorization": gt.Succeed()},
		Want:    redirect("/login?then=%2Foauth%2Fauthorize%3Fclient_id%3Dapp"),
	}, []gt.Case{{
		Name:    "two providers",
		Replies: twoProviders,
		Want:    selection,
	}, {
		Name:   "alwaysShowProviderSelection",
		Config: func(cfg *config.Config) { cfg.OAuth.AlwaysShowProviderSelection = true },
		Want:   selection,
	}, {
		Name:    "idp chooses one of two",
		Query:   gt.Values{"idp": "ldap"},
		Replies: twoProviders,
		Want:    redirect("/login/ldap?then=%2Foauth%2Fauthorize%3Fclient_id%3Dapp%26idp%3Dldap"),
	}, {
		Name:    "an authenticating proxy",
		Replies: gt.Replies{"ListProviders": gt.Providers(proxyProvider())},
		Want: redirect("https://proxy.example/login?then=" +
			url.QueryEscape(gt.PublicURL+"/oauth/authorize?client_id=app")),
	}, {
		Name:    "a redirect provider's login begins at the public host",
		Header:  gt.Values{"X-Forwarded-Host": "alias.example"},
		Replies: gt.Replies{"ListProviders": gt.Providers(redirectProvider())},
		Want:    redirect(gt.PublicURL + "/oauth/authorize?client_id=app&moved=1"),
	}})
}
