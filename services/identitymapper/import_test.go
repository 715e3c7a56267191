package identitymapper_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

const (
	importStored  = commonv1.ImportOutcome_IMPORT_OUTCOME_STORED
	importPresent = commonv1.ImportOutcome_IMPORT_OUTCOME_PRESENT
	importRefused = commonv1.ImportOutcome_IMPORT_OUTCOME_REFUSED
)

// importRecord imports a record and returns the outcome. It first checks that a dry run predicts that outcome and
// writes nothing.
func (f *fixture) importRecord(record *mapperv1.DirectoryRecord) commonv1.ImportOutcome {
	req := &mapperv1.ImportDirectoryRequest{Records: []*mapperv1.DirectoryRecord{record}, ValidateOnly: true}
	var dryRun *mapperv1.ImportDirectoryResponse
	err := f.requireNoWrites(func() error {
		var err error
		dryRun, err = f.ImportDirectory(f.ctx, req)
		return err
	})
	require.NoError(f.t, err)

	req.ValidateOnly = false
	got := must(f.ImportDirectory(f.ctx, req)).GetResults()[0].GetOutcome()
	require.Equal(f.t, got, dryRun.GetResults()[0].GetOutcome(), "the dry run has the same outcome")
	return got
}

// annsUserRecord is the user "ann" with this UID.
func annsUserRecord(uid string) *mapperv1.DirectoryRecord {
	user := &mapperv1.User{
		Metadata:   &commonv1.ObjectMeta{Name: "ann", Uid: uid},
		Identities: []string{"p:1"},
	}
	return &mapperv1.DirectoryRecord{Record: &mapperv1.DirectoryRecord_User{User: user}}
}

// annsIdentityRecord is the identity "p:1" of the user "ann" with this UID.
func annsIdentityRecord(userUID string) *mapperv1.DirectoryRecord {
	identity := &mapperv1.Identity{
		Metadata:         &commonv1.ObjectMeta{Uid: "identity-" + userUID},
		ProviderName:     "p",
		ProviderUserName: "1",
		User:             &commonv1.ObjectReference{Name: "ann", Uid: userUID},
	}
	return &mapperv1.DirectoryRecord{Record: &mapperv1.DirectoryRecord_Identity{Identity: identity}}
}

func TestImportAroundALoginAndADeletion(t *testing.T) {
	f := newFixture(t)
	user := annsUserRecord("1")
	identity := annsIdentityRecord("1")
	require.Equal(t, importStored, f.importRecord(user))
	login := must(f.logIn(ann("p", claim)))
	require.Equal(t, importPresent, f.importRecord(identity), "the login made the same link")

	require.Equal(t, importRefused, f.importRecord(annsUserRecord("2")))
	require.Equal(t, importRefused, f.importRecord(annsIdentityRecord("2")))
	require.Equal(t, importRefused, f.importRecord(&mapperv1.DirectoryRecord{}))

	f.deleteAnn()
	require.Equal(t, importPresent, f.importRecord(identity))
	require.Equal(t, importStored, f.importRecord(user))
	require.Equal(t, importStored, f.importRecord(identity))
	require.Equal(t, "1", must(f.logIn(ann("p", lookup))).GetUserUid())
	require.False(t, f.resolve(login).GetActive())
}

func TestImportOfAGroupLargerThanATransaction(t *testing.T) {
	f := newFixture(t)
	group := &mapperv1.Group{Metadata: named("ops")}
	record := &mapperv1.DirectoryRecord{Record: &mapperv1.DirectoryRecord_Group{Group: group}}
	require.Equal(t, importStored, f.importRecord(record))
	for i := range 1000 {
		group.Users = append(group.Users, fmt.Sprintf("%0900d", i))
	}
	require.Equal(t, importStored, f.importRecord(record))
	require.Equal(t, importPresent, f.importRecord(record))
	require.Equal(t, group.GetUsers(), f.opsGroup().GetUsers())
}
