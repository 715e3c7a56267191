package resource_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"k8s.io/apimachinery/pkg/fields"

	"github.com/sekisho/sekisho/internal/fault"
	"github.com/sekisho/sekisho/internal/paging"
	"github.com/sekisho/sekisho/internal/resource"
	"github.com/sekisho/sekisho/internal/store"
	"github.com/sekisho/sekisho/internal/store/storetest"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
)

func TestMain(m *testing.M) { storetest.Main(m) }

const users store.Table = "users"

type (
	listRequest = mapperv1.ListUsersRequest
	stringMap   = map[string]string
)

// seed stores the users 00, 01, … with the label parity=0 or parity=1. It also stores a record in a table whose name
// starts with "users", which no list of users may return.
func seed(t *testing.T, n int, fullName string) *store.Store {
	t.Helper()
	s := storetest.New(t)
	for i := range n {
		meta := &commonv1.ObjectMeta{Name: fmt.Sprintf("%02d", i), Labels: stringMap{"parity": fmt.Sprint(i % 2)}}
		_, err := s.Update(t.Context(), func(tx *store.Txn) error {
			tx.Put(users.Key(meta.GetName()), &mapperv1.User{Metadata: meta, FullName: fullName})
			tx.Put(store.Table("users2").Key("neighbour"), &mapperv1.User{Metadata: meta})
			return nil
		})
		require.NoError(t, err)
	}
	return s
}

// listPage returns the page of users that req asks for.
func listPage(t *testing.T, s *store.Store, req *listRequest) (*mapperv1.ListUsersResponse, error) {
	t.Helper()
	query, err := resource.NewQuery(req, func(user *mapperv1.User) fields.Set {
		return fields.Set{"fullName": user.GetFullName()}
	})
	if err != nil {
		return nil, err
	}
	load := resource.DecodeEach(func(record store.Record[*mapperv1.User]) *mapperv1.User { return record.Value })
	page, nextPageToken, err := query.Page(t.Context(), s, users.Prefix(), load)
	if err != nil {
		return nil, err
	}
	return &mapperv1.ListUsersResponse{Users: page, NextPageToken: nextPageToken}, nil
}

// listAll follows a list to its end. For each page that is not empty, it returns the names joined by spaces.
func listAll(t *testing.T, s *store.Store, req *listRequest) []string {
	t.Helper()
	fetch := func(pageToken string) (*mapperv1.ListUsersResponse, error) {
		req.PageToken = pageToken
		return listPage(t, s, req)
	}
	var pages []string
	for page, err := range paging.Pages(fetch) {
		require.NoError(t, err)
		var names []string
		for _, user := range page.GetUsers() {
			names = append(names, user.GetMetadata().GetName())
		}
		if len(names) > 0 {
			pages = append(pages, strings.Join(names, " "))
		}
	}
	return pages
}

func TestPagesAndSelectors(t *testing.T) {
	s := seed(t, 6, "Ann")
	tests := []struct {
		req  *listRequest
		want []string
	}{
		{req: &listRequest{}, want: []string{"00 01 02 03 04 05"}},
		{req: &listRequest{PageSize: 3}, want: []string{"00 01 02", "03 04 05"}},
		{req: &listRequest{PageSize: 4}, want: []string{"00 01 02 03", "04 05"}},
		{req: &listRequest{PageSize: 2, LabelSelector: "parity=1"}, want: []string{"01 03", "05"}},
		{req: &listRequest{PageSize: 1, LabelSelector: "parity notin (1)"}, want: []string{"00", "02", "04"}},
		{req: &listRequest{PageSize: 1, FieldSelector: "metadata.name=05"}, want: []string{"05"}},
		{
			req:  &listRequest{LabelSelector: "parity=0", FieldSelector: "fullName=Ann,metadata.name!=02"},
			want: []string{"00 04"},
		},
		{req: &listRequest{LabelSelector: "!parity"}, want: nil},
	}
	for _, test := range tests {
		require.Equal(t, test.want, listAll(t, s, test.req), "%v", test.req)
	}
}

func TestLargeResourcesShortenThePage(t *testing.T) {
	s := seed(t, 3, strings.Repeat("x", 900<<10))
	require.Equal(t, []string{"00 01", "02"}, listAll(t, s, &listRequest{}))
}

func TestBadListRequestsNameTheField(t *testing.T) {
	s := storetest.New(t)
	requestsByMessage := map[string]*listRequest{
		"page_token: is not":  {PageToken: "!"},
		"page_token: belongs": {PageToken: "Zm9ybWF0"},
		"label_selector: ":    {LabelSelector: "a in"},
		"field_selector: ":    {FieldSelector: "a"},
		`field_selector: "age" is not one of fullName, metadata.name`: {FieldSelector: "age=3"},
	}
	for want, req := range requestsByMessage {
		_, err := listPage(t, s, req)
		require.ErrorContains(t, err, want)
		require.True(t, fault.Is(err, fault.InvalidArgument))
	}
}

func TestPageSize(t *testing.T) {
	for requested, want := range map[int32]int{0: 500, 1: 1, 1000: 1000, 1001: 1000} {
		require.Equal(t, want, resource.PageSize(requested))
	}
}

func TestExpect(t *testing.T) {
	const kind resource.Kind = "user"
	stored := &commonv1.ObjectMeta{Uid: "u"}
	require.NoError(t, kind.CheckPreconditions("ann", stored, 7, resource.NoPreconditions))
	require.NoError(t, kind.CheckPreconditions("ann", stored, 7, &commonv1.Preconditions{Uid: "u", ResourceVersion: "7"}))

	err := kind.CheckPreconditions("ann", nil, 0, resource.NoPreconditions)
	require.True(t, fault.Is(err, fault.NotFound), "no record: %v", err)
	err = kind.CheckPreconditions("ann", stored, 7, &commonv1.Preconditions{Uid: "v"})
	require.True(t, fault.Is(err, fault.Conflict), "another UID: %v", err)
	err = kind.CheckPreconditions("ann", stored, 7, &commonv1.Preconditions{ResourceVersion: "6"})
	require.True(t, fault.Is(err, fault.Conflict), "an old version: %v", err)
}

func TestCheckMeta(t *testing.T) {
	check := func(meta *commonv1.ObjectMeta) error {
		var v fault.Violations
		resource.CheckMeta(&v, meta)
		return v.Err()
	}
	valid := &commonv1.ObjectMeta{
		Labels:      stringMap{"a.test/b": ""},
		Annotations: stringMap{"A.test/b": "any text"},
	}
	require.NoError(t, check(valid))

	invalidByMessage := map[string]*commonv1.ObjectMeta{
		`labels: "a b"`:    {Labels: stringMap{"a b": "c"}},
		`labels: "a"`:      {Labels: stringMap{"a": "b c"}},
		`annotations: "/"`: {Annotations: stringMap{"/": ""}},
		"256 KiB":          {Annotations: stringMap{"a": strings.Repeat("x", 256<<10)}},
	}
	for want, meta := range invalidByMessage {
		require.ErrorContains(t, check(meta), want)
	}
}
