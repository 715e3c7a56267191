package flows

import (
	"time"

	"github.com/sekisho/sekisho/internal/authtime"
	"github.com/sekisho/sekisho/internal/fault"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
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
