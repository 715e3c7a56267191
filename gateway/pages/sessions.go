package pages

import (
	"slices"
	"strings"

	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// SessionRow is a session as the account page shows it.
type SessionRow struct {
	*issuerv1.Session
	IsThisBrowser bool
}

// SessionRows returns this browser's session first, and then the others from the latest login back.
func (a Account) SessionRows() []SessionRow {
	var rows []SessionRow
	for _, session := range a.Sessions.GetSessions() {
		rows = append(rows, SessionRow{Session: session, IsThisBrowser: session.GetMetadata().GetName() == a.OwnSession})
	}
	slices.SortFunc(rows, func(x, y SessionRow) int {
		switch {
		case x.IsThisBrowser:
			return -1
		case y.IsThisBrowser:
			return 1
		default:
			return y.GetLoginTime().AsTime().Compare(x.GetLoginTime().AsTime())
		}
	})
	return rows
}

// product is a name, and the text that gives it away in a User-Agent header.
type product struct{ marker, name string }

// The first match counts, since each of these also claims to be some that come after it.
var (
	browsers = []product{
		{"Edg", "Edge"}, {"OPR/", "Opera"}, {"Firefox/", "Firefox"}, {"FxiOS/", "Firefox"},
		{"Chrome/", "Chrome"}, {"CriOS/", "Chrome"}, {"Safari/", "Safari"},
	}
	systems = []product{
		{"Android", "Android"}, {"iPhone", "iPhone"}, {"iPad", "iPad"}, {"CrOS", "ChromeOS"},
		{"Windows", "Windows"}, {"Macintosh", "macOS"}, {"Linux", "Linux"},
	}
)

// Browser returns a name such as "Firefox, Windows", or "" for a program that is not known.
func (s SessionRow) Browser() string {
	var names []string
	for _, products := range [][]product{browsers, systems} {
		i := slices.IndexFunc(products, func(p product) bool { return strings.Contains(s.GetUserAgent(), p.marker) })
		if i >= 0 {
			names = append(names, products[i].name)
		}
	}
	return strings.Join(names, ", ")
}
