package gateway_test

import (
	"net/http"
	"testing"
	"time"

	gt "github.com/sekisho/sekisho/gateway/internal/gatewaytest"
	"github.com/sekisho/sekisho/internal/config"
)

func TestRootAndUnknownPages(t *testing.T) {
	gt.Run(t, gt.Case{
		Name:   "a browser at the root",
		Path:   "/",
		Header: gt.Values{"Accept": "text/html"},
		Want:   gt.Want{Status: http.StatusFound, Location: "/account"},
	}, []gt.Case{{
		Name:   "a program at the root",
		Header: gt.Values{"Accept": ""},
		Want:   gt.Want{Status: http.StatusOK, Body: "Get a token at https://login.example/oauth/token/request"},
	}, {
		Name: "a browser at an unknown page",
		Path: "/nowhere",
		Want: gt.Want{Status: http.StatusNotFound, Body: `data-problem="not_found"`},
	}, {
		Name:   "a program at an unknown page",
		Path:   "/nowhere",
		Header: gt.Values{"Accept": ""},
		Want:   gt.Want{Status: http.StatusNotFound, Body: "404 page not found"},
	}})
}

func TestAReloadKeepsSessionsAndAppliesAShorterLifetime(t *testing.T) {
	f := gt.New(t, nil)
	f.SetReplies(gt.Replies{"GetConsent": gt.Succeed()})
	f.LogIn()
	f.Advance(time.Minute)
	consentPage := gt.Request{Path: "/oauth/authorize/approve", Query: gt.Values{"then": "../authorize?"}}

	f.Reload(nil)
	f.Check(gt.Want{Status: http.StatusOK, Calls: []string{"GetConsent"}}, f.Do(consentPage))

	f.Reload(func(cfg *config.Config) { cfg.OAuth.Session.MaxAgeSeconds = 60 })
	f.Check(gt.Want{Status: http.StatusFound, Location: "../authorize?"}, f.Do(consentPage))
}
