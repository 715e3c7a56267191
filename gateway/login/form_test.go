package login_test

import (
	"net/http"
	"testing"

	gt "github.com/sekisho/sekisho/gateway/internal/gatewaytest"
	"github.com/sekisho/sekisho/internal/config"
	"github.com/sekisho/sekisho/internal/fault"
	authnv1 "github.com/sekisho/sekisho/proto/sekisho/authenticator/v1"
)

var browser = gt.Values{"Accept": "text/html"}

func passwordRequest(provider, username, password string) *authnv1.AuthenticateRequest {
	return &authnv1.AuthenticateRequest{
		Channel:  authnv1.Channel_CHANNEL_LOGIN_FORM,
		Provider: provider,
		Password: &authnv1.Password{Username: []byte(username), Password: []byte(password)},
	}
}

func TestSubmitLoginForm(t *testing.T) {
	loggedIn := func(provider string) gt.Want {
		return gt.Want{
			Status:   http.StatusFound,
			Location: "/next",
			Cookies:  map[string]bool{gt.SessionCookie: true},
			Calls:    []string{"Authenticate", "MapIdentity", "StartSession"},
			Sent:     passwordRequest(provider, "alice", "secret"),
		}
	}
	backToForm := func(reason string, calls ...string) gt.Want {
		return gt.Want{
			Status:   http.StatusFound,
			Location: "/login?reason=" + reason + "&then=%2Fnext",
			Cookies:  map[string]bool{gt.SessionCookie: false},
			Calls:    calls,
		}
	}
	twoProviders := gt.Replies{"ListProviders": gt.Providers(gt.PasswordProvider("local"), gt.PasswordProvider("ldap"))}
	nameWithheld := backToForm("access_denied", "Authenticate")
	nameWithheld.Sent = passwordRequest("local", "", "")

	gt.Run(t, gt.Case{
		Name:   "valid",
		Method: http.MethodPost,
		Path:   "/login",
		Header: browser,
		Form:   gt.Values{"then": "/next", "csrf": gt.CSRF, "username": "alice", "password": "secret"},
		Want:   loggedIn("local"),
	}, []gt.Case{{
		Name: "space around the name",
		Form: gt.Values{"username": " alice "},
		Want: loggedIn("local"),
	}, {
		Name:    "the path names one of two providers",
		Path:    "/login/ldap",
		Replies: twoProviders,
		Want:    loggedIn("ldap"),
	}, {
		Name:    "the path names neither of two providers",
		Replies: twoProviders,
		Want:    gt.Want{Status: http.StatusFound, Location: "/next"},
	}, {
		Name: "the path names an unknown provider",
		Path: "/login/nowhere",
		Want: gt.Want{Status: http.StatusBadRequest, Body: `data-problem="bad_request"`},
	}, {
		Name: "then leads to another site",
		Form: gt.Values{"then": "//other.example/"},
		Want: gt.Want{Status: http.StatusFound, Location: "/"},
	}, {
		Name: "a wrong CSRF value",
		Form: gt.Values{"csrf": "wrong"},
		Want: backToForm("token_expired"),
	}, {
		Name: "no name",
		Form: gt.Values{"username": ""},
		Want: backToForm("user_required"),
	}, {
		Name:    "a name without a password is not passed on",
		Form:    gt.Values{"password": ""},
		Replies: gt.Replies{"Authenticate": gt.Fail(fault.CredentialsRejected)},
		Want:    nameWithheld,
	}, {
		Name:    "a wrong password",
		Replies: gt.Replies{"Authenticate": gt.Fail(fault.CredentialsRejected)},
		Want:    backToForm("access_denied", "Authenticate"),
	}, {
		Name:    "the name belongs to another user",
		Replies: gt.Replies{"MapIdentity": gt.Fail(fault.UserNameTaken)},
		Want:    backToForm("mapping_claim_error", "Authenticate", "MapIdentity"),
	}, {
		Name:    "throttling keeps its status",
		Replies: gt.Replies{"Authenticate": gt.Fail(fault.Throttled)},
		Want:    gt.Want{Status: http.StatusTooManyRequests, Body: `value="alice"`, Calls: []string{"Authenticate"}},
	}})
}

func TestShowLoginForm(t *testing.T) {
	failLogin := func(f *gt.Fixture) {
		f.Do(gt.Request{Method: http.MethodPost, Path: "/login", Form: gt.Values{"then": "/next", "username": "alice"}})
	}
	gt.Run(t, gt.Case{
		Name:   "valid",
		Path:   "/login",
		Query:  gt.Values{"then": "/next"},
		Header: browser,
		Want:   gt.Want{Status: http.StatusOK, Body: `name="csrf" value="` + gt.CSRF},
	}, []gt.Case{{
		Name:  "a new browser gets a CSRF cookie",
		Setup: gt.WithoutCookies,
		Want:  gt.Want{Status: http.StatusOK, Cookies: map[string]bool{config.CSRFCookie: true}},
	}, {
		Name:  "the name from a failed attempt is shown once",
		Setup: failLogin,
		Want:  gt.Want{Status: http.StatusOK, Body: `value="alice"`, Cookies: map[string]bool{"sekisho-attempt": false}},
	}})
}
