package tokens

import (
	"context"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/sekisho/sekisho/internal/store"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

// SessionTable belongs to package sessions. It is named here because validation looks for a token's session in it.
const SessionTable store.Table = "sessions"

// sessionKeyOf returns the record of the session that an authorization ends with, if there is one.
func sessionKeyOf(authorization *Authorization) (key store.Key, ok bool) {
	session := authorization.GetSession()
	if session == nil || session.GetOffline() {
		return "", false
	}
	return SessionTable.Key(session.GetId()), true
}

// outlivingSession returns the authorization for offline access. It keeps the session's ID, for its ID tokens.
func outlivingSession(authorization *Authorization) *Authorization {
	if authorization.GetSession() == nil {
		return authorization
	}
	authorization = proto.CloneOf(authorization)
	authorization.Session.Offline = true
	return authorization
}

// WithoutSession returns a login as it is stored. Its session must not pass with it to a personal token or a device.
func WithoutSession(login *commonv1.Login) *commonv1.Login {
	if login.GetSessionId() == "" {
		return login
	}
	login = proto.CloneOf(login)
	login.SessionId = ""
	return login
}

// Validity is what the Resolver says of an authorization that is kept outside this package.
type Validity struct {
	// Active is true if the authorization counts at present.
	Active bool
	// Dead is true if it can never count again. One that is suspended is neither.
	Dead bool
	// Withdrawn is true if the client's side is at fault, and LoginReason says what is wrong on the user's.
	Withdrawn   bool
	LoginReason mapperv1.InactiveReason
}

// ValidityOf puts an authorization to the test that a token's must pass.
func (r *Resolver) ValidityOf(ctx context.Context, from store.Reader, authorization *Authorization) (Validity, error) {
	status, err := r.resolveQuery(ctx, from, query{authorization: authorization, withoutGroups: true})
	if err != nil {
		return Validity{}, err
	}
	return status.validity(), nil
}

// ValidityOfLogin is ValidityOf for a login that no client has a part in, as a session's is.
func (r *Resolver) ValidityOfLogin(ctx context.Context, login *commonv1.Login) (Validity, error) {
	user, err := r.resolveLogin(ctx, query{authorization: &Authorization{Login: login}, withoutGroups: true})
	if err != nil {
		return Validity{}, err
	}
	return status{user: user}.validity(), nil
}

// HasLeftGroup reports whether a login's user has no membership of a group, not even one that is suspended.
func (r *Resolver) HasLeftGroup(ctx context.Context, login *commonv1.Login, group string) (bool, error) {
	// When no providers are given, every provider's memberships count.
	reply, err := r.mapper.ResolveLogins(ctx, &mapperv1.ResolveLoginsRequest{Queries: []*mapperv1.LoginQuery{{Login: login}}})
	if err != nil {
		return false, err
	}
	user := reply.GetResults()[0]
	return user.GetActive() && !slices.Contains(user.GetGroups(), group), nil
}

// AdmittingGroup returns one of the client's allowed groups that the user is in, or "" if the client allows everyone.
func (a Admission) AdmittingGroup() string {
	for _, group := range a.Client().GetAllowedGroups() {
		if slices.Contains(a.status.user.GetGroups(), group) {
			return group
		}
	}
	return ""
}

func (s status) validity() Validity {
	return Validity{
		Active:      s.isValid(),
		Dead:        s.hasEnded(),
		Withdrawn:   s.withdrawn,
		LoginReason: s.user.GetInactiveReason(),
	}
}
