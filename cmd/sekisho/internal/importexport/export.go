package importexport

import (
	"context"
	"fmt"
	"io"
	"iter"
	"slices"

	"google.golang.org/grpc"

	"github.com/sekisho/sekisho/internal/kube"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

const pageSize = 1000

// Export writes a server's records as one List, a page at a time. It returns the names of the clients that it
// left out, which Sekisho or the config defines.
func Export(ctx context.Context, conn grpc.ClientConnInterface, to io.Writer, format Format) (leftOut []string, err error) {
	mapper, issuer := mapperv1.NewIdentityMapperServiceClient(conn), issuerv1.NewTokenIssuerServiceClient(conn)
	list := NewListWriter(to, format)
	for _, export := range []func(*ListWriter) error{
		exporter(kube.Users, func(token string) ([]*mapperv1.User, string, error) {
			page, err := mapper.ListUsers(ctx, &mapperv1.ListUsersRequest{PageSize: pageSize, PageToken: token})
			return page.GetUsers(), page.GetNextPageToken(), err
		}),
		exporter(kube.Identities, func(token string) ([]*mapperv1.Identity, string, error) {
			page, err := mapper.ListIdentities(ctx, &mapperv1.ListIdentitiesRequest{PageSize: pageSize, PageToken: token})
			return page.GetIdentities(), page.GetNextPageToken(), err
		}),
		exporter(kube.Groups, func(token string) ([]*mapperv1.Group, string, error) {
			page, err := mapper.ListGroups(ctx, &mapperv1.ListGroupsRequest{PageSize: pageSize, PageToken: token})
			return page.GetGroups(), page.GetNextPageToken(), err
		}),
		exporter(kube.Clients, func(token string) ([]*issuerv1.Client, string, error) {
			page, err := issuer.ListClients(ctx, &issuerv1.ListClientsRequest{PageSize: pageSize, PageToken: token})
			return slices.DeleteFunc(page.GetClients(), func(client *issuerv1.Client) bool {
				defined := client.GetSource() != issuerv1.ClientSource_CLIENT_SOURCE_API
				if defined {
					leftOut = append(leftOut, client.GetMetadata().GetName())
				}
				return defined
			}), page.GetNextPageToken(), err
		}),
	} {
		if err := export(list); err != nil {
			return nil, err
		}
	}
	return leftOut, list.Finish()
}

func exporter[M any, O kube.Object](kind kube.Kind[M, O], fetch func(token string) ([]M, string, error)) func(*ListWriter) error {
	return func(list *ListWriter) error {
		for resource, err := range Pages(fetch) {
			if err != nil {
				return fmt.Errorf("listing %s: %w", kind.Plural, err)
			}
			object := kind.Encode(resource)
			// It means nothing on another server, and would make two exports of the same records differ.
			object.SetResourceVersion("")
			if err := list.Add(object); err != nil {
				return err
			}
		}
		return nil
	}
}

// Pages yields the resources of each page of a list in turn. An error is the last thing that it yields.
func Pages[M any](fetch func(token string) (page []M, next string, err error)) iter.Seq2[M, error] {
	return func(yield func(M, error) bool) {
		for token, more := "", true; more; more = token != "" {
			page, next, err := fetch(token)
			if err != nil {
				var none M
				yield(none, err)
				return
			}
			for _, resource := range page {
				if !yield(resource, nil) {
					return
				}
			}
			token = next
		}
	}
}
