package flows

import (
	"time"

	"github.com/sekisho/sekisho/internal/authtime"
	"github.com/sekisho/sekisho/internal/fault"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/tokens"
)

// freshLoginAge is how long a login is fresh.
const freshLoginAge = 5 * time.Minute

// requireFreshLogin keeps a browser that was left open from giving its access away. The login must be recent, and so
// must the authentication behind it if the provider says when that was. If it does not, a new trip through the
// provider is all that anyone can show.
func (d *Deps) requireFreshLogin(login *commonv1.Login, action string) error {
	earliest := d.Now().Add(-freshLoginAge)
	authTime := authtime.Of(login, &d.Config().OAuth)
	if login.GetTime().AsTime().Before(earliest) || (authTime.IsKnown() && !authTime.IsSince(earliest)) {
		return fault.New(fault.LoginTooOld, "%s needs a login in the last %d minutes", action, int(freshLoginAge.Minutes()))
	}
	return nil
}

// requireRecentLoginToAdminister keeps an old single sign-on session from yielding a token that administers. The
// gateway answers LOGIN_ENDED by sending the browser to log in. The authentication's own time is not checked, since
// a provider that went on reporting an old one would keep the browser going round.
func (d *Deps) requireRecentLoginToAdminister(admission tokens.Admission) error {
	age := d.Now().Sub(admission.Authorization().GetLogin().GetTime().AsTime())
	if age > freshLoginAge && d.Issuer.WouldAdminister(admission) {
		return fault.New(fault.LoginEnded, "a token that administers needs a login in the last %d minutes", int(freshLoginAge.Minutes()))
	}
	return nil
}
