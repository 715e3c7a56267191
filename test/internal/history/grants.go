package history

import (
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/sekisho/sekisho/internal/opaque"
	h "github.com/sekisho/sekisho/test/internal/harness"
)

// Family is what one code has been exchanged for, and then refreshed into.
type Family struct {
	// Tokens are the access tokens.
	Tokens       []string
	refreshToken string
}

// Digest is the key of the family's record.
func (f Family) Digest() string {
	digest, _ := opaque.FamilyDigest(f.refreshToken)
	return digest
}

func (l *Load) asApp(path string, form url.Values, expected ...int) *response {
	return l.call(path, "app", "app secret/+&%", form, expected...)
}

// Code returns a new code, or "".
func (l *Load) Code() string { return l.authorize("app", l.nextUser(), "code", "code") }

// Redeem presents a code.
func (l *Load) Redeem(code string) { l.redeem(code) }

// redeem returns nil if the outcome is unknown.
func (l *Load) redeem(code string) *response {
	called := time.Now()
	r := l.asApp("/oauth/token", h.Values("grant_type", "authorization_code", "code", code), http.StatusOK, http.StatusBadRequest)
	out := output{unknown: true}
	if r != nil {
		out = output{accepted: r.status == http.StatusOK}
	}
	l.record(input{kind: redeem, subject: code}, called, out)
	return r
}

// raceRedemptions presents a new code twice at once. The one that loses is a replay, which revokes the winner's token.
func (l *Load) raceRedemptions() {
	code := l.Code()
	if code == "" {
		return
	}
	before := time.Now()
	var responses [2]*response
	var both sync.WaitGroup
	for i := range responses {
		both.Go(func() { responses[i] = l.redeem(code) })
	}
	both.Wait()

	for i, winner := range responses {
		if winner == nil || winner.status != http.StatusOK {
			continue
		}
		token := winner.body.AccessToken
		loser := responses[1-i]
		// The two must not overlap, or the checker could put the revocation first and find the token valid.
		l.recordBetween(input{kind: issue, subject: token}, before, before, output{accepted: true})
		l.record(input{kind: revoke, subject: token}, time.Now(), output{unknown: loser == nil})
		l.share(nil, token)
	}
}

// LogInWithRefresh returns a family that Revoke will end by its refresh token. It may have no tokens.
func (l *Load) LogInWithRefresh(user string) Family {
	family := l.startFamily(user)
	l.share(&revocation{family: &family}, family.Tokens...)
	return family
}

// startFamily redeems a code and refreshes twice. It stops at the first request that gets no token.
func (l *Load) startFamily(user string) Family {
	const refreshes = 2
	var family Family
	code := l.authorize("app", user, "code", "code", "user:full", "offline_access")
	if code == "" {
		return family
	}
	called := time.Now()
	r := l.redeem(code)
	for r != nil && r.status == http.StatusOK {
		l.record(input{kind: issue, subject: r.body.AccessToken}, called, output{accepted: true})
		family.Tokens = append(family.Tokens, r.body.AccessToken)
		family.refreshToken = r.body.RefreshToken
		if len(family.Tokens) > refreshes {
			break
		}
		called = time.Now()
		r = l.refresh(family, http.StatusOK)
	}
	return family
}

func (l *Load) refresh(family Family, expected int) *response {
	return l.asApp("/oauth/token", h.Values("grant_type", "refresh_token", "refresh_token", family.refreshToken), expected)
}
