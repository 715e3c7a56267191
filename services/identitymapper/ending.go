package identitymapper

import (
	"context"

	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/sekisho/sekisho/internal/store"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

// endingsPerPage is the limit that recheck.proto puts on an acknowledgement.
const endingsPerPage = 32

// putEnding notes that some of the user's logins end in this transaction, so that token-issuer hears of it even if
// this process dies at the commit. In format 1 there may be no token-issuer that would.
func putEnding(tx *store.Txn, user string) {
	if tx.Format() > store.OldestFormat {
		tx.Put(endings.Key(user), nil)
	}
}

// putEndingsOfMembers is putEnding for those who leave a group, since a client may have admitted them by it. The rest
// of a great many are left to token-issuer's sweep, which keeps the transaction small.
func putEndingsOfMembers(tx *store.Txn, removed []membership) {
	const maxUsers = 100
	noted := map[string]bool{}
	for _, m := range removed {
		if !noted[m.user] && len(noted) < maxUsers {
			noted[m.user] = true
			putEnding(tx, m.user)
		}
	}
}

// ListEndings lists the endings that have not been acknowledged. A page token is the last user of the page before.
func (s *Service) ListEndings(ctx context.Context, req *mapperv1.ListEndingsRequest) (*mapperv1.ListEndingsResponse, error) {
	var after store.Key
	if user := req.GetPageToken(); user != "" {
		after = endings.Key(user)
	}
	entries, more, err := s.store.Scan(ctx, endings.Prefix(), after, endingsPerPage)
	if err != nil {
		return nil, err
	}
	page := &mapperv1.ListEndingsResponse{}
	for _, entry := range entries {
		page.Endings = append(page.Endings, &mapperv1.Ending{User: entry.Key.Parts()[0], Version: entry.Revision.String()})
	}
	if more {
		page.NextPageToken = page.GetEndings()[len(entries)-1].GetUser()
	}
	return page, nil
}

// AcknowledgeEndings deletes the endings that are as they were listed.
func (s *Service) AcknowledgeEndings(ctx context.Context, req *mapperv1.AcknowledgeEndingsRequest) (*emptypb.Empty, error) {
	keys := make([]store.Key, len(req.GetEndings()))
	for i, ending := range req.GetEndings() {
		keys[i] = endings.Key(ending.GetUser())
	}
	_, err := s.store.Update(ctx, func(tx *store.Txn) error {
		found, err := tx.Get(ctx, keys...)
		if err != nil {
			return err
		}
		for i, ending := range req.GetEndings() {
			if found.Entry(keys[i]).Revision.String() == ending.GetVersion() {
				tx.Delete(keys[i])
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return &emptypb.Empty{}, nil
}
