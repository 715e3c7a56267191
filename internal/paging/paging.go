// Package paging follows the page tokens of a List RPC, for its callers.
package paging

import "iter"

// Response is one page of a list. An empty token marks the last page. An empty page does not.
type Response interface {
	GetNextPageToken() string
}

// Page is a Response for code that handles several kinds of resource alike.
type Page[T any] struct {
	Items         []T
	NextPageToken string
}

// GetItems returns the items, in the form that the function Items takes.
func (p Page[T]) GetItems() []T { return p.Items }

// GetNextPageToken implements Response.
func (p Page[T]) GetNextPageToken() string { return p.NextPageToken }

// Pages yields each page of a list, fetching it only when it is wanted. It yields nothing after an error.
func Pages[R Response](fetch func(pageToken string) (R, error)) iter.Seq2[R, error] {
	return PagesFrom("", fetch)
}

// PagesFrom is Pages for a list that is resumed at a page token.
func PagesFrom[R Response](firstToken string, fetch func(pageToken string) (R, error)) iter.Seq2[R, error] {
	return func(yield func(R, error) bool) {
		token := firstToken
		for {
			page, err := fetch(token)
			if !yield(page, err) || err != nil {
				return
			}
			token = page.GetNextPageToken()
			if token == "" {
				return
			}
		}
	}
}

// Items yields the items of every page in turn. items is a response's getter, such as
// (*ListUsersResponse).GetUsers. It yields nothing after an error.
func Items[R Response, T any](fetch func(pageToken string) (R, error), items func(R) []T) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for page, err := range Pages(fetch) {
			if err != nil {
				var none T
				yield(none, err)
				return
			}
			for _, item := range items(page) {
				if !yield(item, nil) {
					return
				}
			}
		}
	}
}
