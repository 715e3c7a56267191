package paging_test

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/sekisho/sekisho/internal/paging"
)

type page = paging.Page[int]

var errNoSuchPage = errors.New("no such page")

// server serves pages by their tokens, and remembers which it was asked for.
type server struct {
	pages map[string]page
	asked []string
}

func (s *server) fetch(token string) (page, error) {
	s.asked = append(s.asked, token)
	found, ok := s.pages[token]
	if !ok {
		return page{}, errNoSuchPage
	}
	return found, nil
}

func threePages() *server {
	return &server{pages: map[string]page{
		"":      {Items: []int{1, 2}, NextPageToken: "empty"},
		"empty": {NextPageToken: "last"},
		"last":  {Items: []int{3}},
	}}
}

func TestItemsGoesPastAnEmptyPage(t *testing.T) {
	var got []int
	for item, err := range paging.Items(threePages().fetch, page.GetItems) {
		require.NoError(t, err)
		got = append(got, item)
	}
	assert.Equal(t, []int{1, 2, 3}, got)
}

func TestItemsEndsWithTheError(t *testing.T) {
	s := threePages()
	delete(s.pages, "last")
	var errs []error
	for _, err := range paging.Items(s.fetch, page.GetItems) {
		errs = append(errs, err)
	}
	assert.Equal(t, []error{nil, nil, errNoSuchPage}, errs)
}

func TestPagesFromFetchesOnlyWhatIsWanted(t *testing.T) {
	s := threePages()
	for _, err := range paging.PagesFrom("empty", s.fetch) {
		require.NoError(t, err)
		break
	}
	assert.Equal(t, []string{"empty"}, s.asked)
}
