package importexport

import (
	"bytes"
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

// directory stores whatever fits a request. It lists one page of users, and fails anything else.
type directory struct {
	grpc.ClientConnInterface
	records []*mapperv1.DirectoryRecord
}

func (d *directory) Invoke(_ context.Context, _ string, args, reply any, _ ...grpc.CallOption) error {
	switch reply := reply.(type) {
	case *mapperv1.ImportDirectoryResponse:
		req, _ := args.(*mapperv1.ImportDirectoryRequest)
		if text, _ := protojson.Marshal(req); len(text) > 1<<20 || len(req.GetRecords()) > 500 {
			return errors.New("too large")
		}
		d.records = append(d.records, req.GetRecords()...)
		for range req.GetRecords() {
			reply.Results = append(reply.Results, &commonv1.ImportResult{Outcome: commonv1.ImportOutcome_IMPORT_OUTCOME_STORED})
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

func (d *directory) run(t *testing.T, items string) (tally Tally, report string) {
	t.Helper()
	tally, err := Import(t.Context(), d, &Input{mustParse(t, "kind: List\nitems:\n"+items)}, Options{
		Report: func(line string) { report += line + "\n" }, Progress: func(string, int, int) {},
	})
	require.NoError(t, err)
	return tally, report
}

func TestRequestsFitTheLimits(t *testing.T) {
	var items strings.Builder
	for i := range 1200 {
		size := map[bool]int{true: 100 << 10}[i < 15]
		fmt.Fprintf(&items, "- {kind: User, metadata: {name: u%d, annotations: {a: '%s'}}}\n", i, strings.Repeat(`"`, size))
	}
	fmt.Fprintf(&items, "- {kind: User, metadata: {name: huge}, fullName: %s}\n", strings.Repeat("x", 1<<20))
	items.WriteString("- kind: Group\n  metadata: {name: all, annotations: {sekisho/sources: '{\"last\": [\"p:1\"]}'}}\n  users:\n")
	for i := range 20_000 {
		fmt.Fprintf(&items, "  - %060d\n", i)
	}
	var server directory
	tally, report := server.run(t, items.String()+"  - last\n")
	assert.Equal(t, []Count{{Stored: 1200, Refused: 1}, {Stored: 1}}, []Count{tally.Kinds[0].Count, tally.Kinds[2].Count})
	assert.Regexp(t, `User "huge".*1 MiB`, report)
	members := 0
	for _, r := range server.records {
		members += len(r.GetGroup().GetUsers())
	}
	assert.Equal(t, 20_001, members)
	assert.Len(t, server.records[len(server.records)-1].GetGroup().GetMemberships(), 1, "a source goes with its member")
}

func TestWhatIsNotCarriedOver(t *testing.T) {
	tally, report := new(directory).run(t, `- {kind: User, metadata: {name: ann, uid: "1"}}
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
		`skipped: User "ann" \(f:4\): it repeats f:3`, `refused: User "bob" .*a different one`, `p:unlisted.*does not list it`,
		`p:stale.*another UID`, `idEncoding: openshift4`, `ldap:.*has no user`, `synced from LDAP`, `"kube:admin" is left out`,
		`1 of kind OAuthAccessToken`,
	} {
		assert.Regexp(t, line, report)
	}
	assert.NotContains(t, report, "hunter2")
	assert.Equal(t, 2, tally.Problems)
}

func TestABrokenExportCannotBeImported(t *testing.T) {
	for format := range layouts {
		var out bytes.Buffer
		_, err := Export(t.Context(), &directory{}, &out, format)
		require.ErrorContains(t, err, "listing identities: down")
		require.NotEmpty(t, out.Bytes(), "it streams")
		require.Error(t, new(Input).Read("f", &out))
	}
}
