package importexport

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/encoding/protojson"

	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

// fakeServer stores whatever fits a request. It lists one page of users, and fails anything else.
type fakeServer struct {
	grpc.ClientConnInterface
	records []*mapperv1.DirectoryRecord
}

func (s *fakeServer) Invoke(_ context.Context, _ string, args, reply any, _ ...grpc.CallOption) error {
	switch reply := reply.(type) {
	case *mapperv1.ImportDirectoryResponse:
		req, _ := args.(*mapperv1.ImportDirectoryRequest)
		text, err := protojson.Marshal(req)
		if err != nil {
			return err
		}
		if len(text) > 1<<20 || len(req.GetRecords()) > 500 {
			return errors.New("too large")
		}
		s.records = append(s.records, req.GetRecords()...)
		for range req.GetRecords() {
			result := &commonv1.ImportResult{Outcome: commonv1.ImportOutcome_IMPORT_OUTCOME_STORED}
			reply.Results = append(reply.Results, result)
		}
	case *mapperv1.ListUsersResponse:
		for range 100 {
			reply.Users = append(reply.Users, &mapperv1.User{Metadata: &commonv1.ObjectMeta{Name: "ann"}})
		}
	default:
		return errors.New("down")
	}
	return nil
}

// importItems imports a List of items, and returns the summary and the lines that were reported.
func (s *fakeServer) importItems(t *testing.T, items string) (Summary, string) {
	t.Helper()
	var report strings.Builder
	input := &Input{records: mustParse(t, "kind: List\nitems:\n"+items)}
	summary, err := Import(t.Context(), s, input, Options{
		Report:   func(line string) { report.WriteString(line + "\n") },
		Progress: func(string, int, int) {},
	})
	require.NoError(t, err)
	return summary, report.String()
}

func TestRequestsFitTheLimits(t *testing.T) {
	var items strings.Builder
	for i := range 1200 {
		// The first few users fill a request by their size, and the rest by their number.
		annotation := ""
		if i < 15 {
			annotation = strings.Repeat(`"`, 100<<10)
		}
		fmt.Fprintf(&items, "- {kind: User, metadata: {name: u%d, annotations: {a: '%s'}}}\n", i, annotation)
	}
	fmt.Fprintf(&items, "- {kind: User, metadata: {name: huge}, fullName: %s}\n", strings.Repeat("x", 1<<20))
	items.WriteString("- kind: Group\n" +
		"  metadata: {name: all, annotations: {sekisho/sources: '{\"last\": [\"p:1\"]}'}}\n  users:\n")
	for i := range 20_000 {
		fmt.Fprintf(&items, "  - %060d\n", i)
	}
	var server fakeServer
	summary, report := server.importItems(t, items.String()+"  - last\n")
	assert.Contains(t, summary.Kinds, KindCount{Name: "users", Count: Count{Stored: 1200, Refused: 1}})
	assert.Contains(t, summary.Kinds, KindCount{Name: "groups", Count: Count{Stored: 1}})
	assert.Regexp(t, `User "huge".*1 MiB`, report)
	members := 0
	for _, r := range server.records {
		members += len(r.GetGroup().GetUsers())
	}
	assert.Equal(t, 20_001, members)
	lastPart := server.records[len(server.records)-1].GetGroup()
	assert.Len(t, lastPart.GetMemberships(), 1, "a source goes with its member")
}

func TestWhatIsNotCarriedOver(t *testing.T) {
	summary, report := new(fakeServer).importItems(t, `- {kind: User, metadata: {name: ann, uid: "1"}}
- {kind: User, metadata: {name: ann, uid: "1"}}
- {kind: User, metadata: {name: bob, uid: "2"}}
- {kind: User, metadata: {name: bob, uid: "3"}}
- {kind: Identity, providerName: p, providerUserName: unlisted, user: {name: ann, uid: "1"}}
- {kind: Identity, providerName: p, providerUserName: stale, user: {name: ann, uid: "0"}}
- {kind: Identity, providerName: ldap, providerUserName: dWlkPWFubixkYz1leGFtcGxl, user: {}}
- {kind: Group, metadata: {name: g, annotations: {openshift.io/ldap.uid: cn=g}}, users: [ann, "kube:admin"]}
- {kind: OAuthAccessToken, metadata: {name: hunter2}}
`)
	for _, line := range []string{
		`skipped: User "ann" \(f:4\): it repeats f:3`,
		`refused: User "bob" .*a different one`,
		`p:unlisted.*does not list it`,
		`p:stale.*another UID`,
		`idEncoding: openshift4`,
		`ldap:.*has no user`,
		`synced from LDAP`,
		`"kube:admin" is left out`,
		`1 of kind OAuthAccessToken`,
	} {
		assert.Regexp(t, line, report)
	}
	assert.NotContains(t, report, "hunter2")
	assert.Equal(t, 2, summary.Problems)
}
