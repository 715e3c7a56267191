package sessions

import (
	"context"
	"crypto/sha256"
	"encoding/base32"
	"fmt"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/sekisho/sekisho/internal/store"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/clients"
	"github.com/sekisho/sekisho/services/tokenissuer/internal/recordpb"
)

// A cookie for single sign-on that was made in storage format 1 names no session, and must last as long as it would
// have. It gets a session at its next use, with an ID that follows from its login, so that all of its copies get the
// same one. When that session ends, a record of the logout stays until the copies have expired.

// LogoutTable has those records.
const LogoutTable store.Table = "logouts"

// idOfUnrecorded has the length and the case of a random ID.
func idOfUnrecorded(login *commonv1.Login) string {
	const length = 26
	digest := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %d",
		login.GetUserUid(), login.GetUserEpoch(), login.GetIdentity(), login.GetTime().AsTime().UnixNano()))
	return strings.ToLower(base32.StdEncoding.EncodeToString(digest[:])[:length])
}

func cookieExpiry(login *commonv1.Login, browser *issuerv1.Browser) time.Time {
	return login.GetTime().AsTime().Add(seconds(browser.GetSingleSignOnSeconds()))
}

// Adopt returns the session of a login that came to an authorization request without one, or "" if it needs none.
func (s *Sessions) Adopt(ctx context.Context, login *commonv1.Login, browser *issuerv1.Browser, client clients.Client) (string, error) {
	if !isSingleSignOn(browser) {
		return s.Start(ctx, login, browser, client)
	}
	migrated, err := s.deps.Store.Migrated(ctx)
	if err != nil || !migrated {
		return "", err
	}
	id := idOfUnrecorded(login)
	return store.UpdateValue(ctx, s.deps.Store, func(tx *store.Txn) (string, error) {
		// The session is read first, so that one which ends between the two reads is not taken for a new one.
		current, err := load(ctx, tx, id)
		if err != nil {
			return "", err
		}
		if err := checkNotLoggedOut(ctx, tx, login, browser); err != nil {
			return "", err
		}
		now := s.deps.Now()
		if current.isCurrent(now) {
			return id, nil
		}
		current.Session = &recordpb.Session{
			CreateTime:                 timestamppb.New(now),
			ExpireTime:                 timestamppb.New(now.Add(s.firstLifetime(browser))),
			UnrecordedCookieExpireTime: timestamppb.New(cookieExpiry(login, browser)),
		}
		current.setLogin(ctx, login, browser)
		return id, s.putNew(ctx, tx, current, client)
	})
}

// checkNotLoggedOut is CheckCookie for a login that names no session.
func checkNotLoggedOut(ctx context.Context, from store.Reader, login *commonv1.Login, browser *issuerv1.Browser) error {
	if !isSingleSignOn(browser) {
		return nil
	}
	logout, err := store.Get(ctx, from, LogoutTable.Key(idOfUnrecorded(login)))
	if err != nil {
		return err
	}
	if logout.Exists() {
		return errEnded()
	}
	return nil
}

// LogOutUnrecorded ends every copy of a cookie that names no session, and the session that any of them has been given.
func (s *Sessions) LogOutUnrecorded(ctx context.Context, login *commonv1.Login, browser *issuerv1.Browser) error {
	migrated, err := s.deps.Store.Migrated(ctx)
	if err != nil || !migrated || !isSingleSignOn(browser) {
		return err
	}
	id := idOfUnrecorded(login)
	_, err = s.deps.Store.Update(ctx, func(tx *store.Txn) error {
		// A logout may use the last of etcd's quota, so repeating one must write nothing.
		logout, err := store.Get(ctx, tx, LogoutTable.Key(id))
		if err == nil && !logout.Exists() {
			s.putLogout(tx, id, cookieExpiry(login, browser))
		}
		return err
	})
	if err != nil {
		return err
	}
	return s.LogOut(ctx, id)
}

func (s *Sessions) putLogout(tx *store.Txn, id string, until time.Time) {
	if s.deps.Now().Before(until) {
		tx.PutUntil(LogoutTable.Key(id), &recordpb.Logout{ExpireTime: timestamppb.New(until)}, until)
	}
}

// RestoreLogout writes the record of a logout from a backup.
func RestoreLogout(tx *store.Txn, entry store.Entry) error {
	record, err := store.Decode[*recordpb.Logout](entry)
	if err != nil {
		return err
	}
	tx.PutUntil(entry.Key, record.Value, record.Value.GetExpireTime().AsTime())
	return nil
}
