package importexport

import (
	"context"
	"fmt"
	"io"
	"iter"

	"google.golang.org/grpc"

	"github.com/sekisho/sekisho/cmd/sekisho/internal/printer"
	"github.com/sekisho/sekisho/internal/kube"
	"github.com/sekisho/sekisho/internal/paging"
	mapperv1 "github.com/sekisho/sekisho/proto/sekisho/identitymapper/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

const pageSize = 1000

// Export writes a server's records as one List, a page at a time. It leaves out the clients that are built in or
// that the config defines, and returns their names.
func Export(
	ctx context.Context, conn grpc.ClientConnInterface, to io.Writer, format printer.Format,
) (omittedClients []string, err error) {
	list := printer.NewListWriter(to, format)
	if err := exportDirectory(ctx, mapperv1.NewIdentityMapperServiceClient(conn), list); err != nil {
		return nil, err
	}
	omittedClients, err = exportClients(ctx, issuerv1.NewTokenIssuerServiceClient(conn), list)
	if err != nil {
		return nil, err
	}
	if err := list.Finish(); err != nil {
		return nil, err
	}
	return omittedClients, nil
}

// exportDirectory writes the users, identities and groups.
func exportDirectory(ctx context.Context, mapper mapperv1.IdentityMapperServiceClient, list *printer.ListWriter) error {
	users := paging.Items(func(token string) (*mapperv1.ListUsersResponse, error) {
		return mapper.ListUsers(ctx, &mapperv1.ListUsersRequest{PageSize: pageSize, PageToken: token})
	}, (*mapperv1.ListUsersResponse).GetUsers)
	if err := exportAll(list, kube.Users, users); err != nil {
		return err
	}

	identities := paging.Items(func(token string) (*mapperv1.ListIdentitiesResponse, error) {
		return mapper.ListIdentities(ctx, &mapperv1.ListIdentitiesRequest{PageSize: pageSize, PageToken: token})
	}, (*mapperv1.ListIdentitiesResponse).GetIdentities)
	if err := exportAll(list, kube.Identities, identities); err != nil {
		return err
	}

	groups := paging.Items(func(token string) (*mapperv1.ListGroupsResponse, error) {
		return mapper.ListGroups(ctx, &mapperv1.ListGroupsRequest{PageSize: pageSize, PageToken: token})
	}, (*mapperv1.ListGroupsResponse).GetGroups)
	return exportAll(list, kube.Groups, groups)
}

// exportClients writes the clients that were made through the API, and returns the names of the others.
func exportClients(
	ctx context.Context, issuer issuerv1.TokenIssuerServiceClient, list *printer.ListWriter,
) ([]string, error) {
	clients := paging.Items(func(token string) (*issuerv1.ListClientsResponse, error) {
		return issuer.ListClients(ctx, &issuerv1.ListClientsRequest{PageSize: pageSize, PageToken: token})
	}, (*issuerv1.ListClientsResponse).GetClients)

	var omitted []string
	for client, err := range clients {
		if err != nil {
			return nil, fmt.Errorf("listing %s: %w", kube.Clients.Plural, err)
		}
		if client.GetSource() != issuerv1.ClientSource_CLIENT_SOURCE_API {
			omitted = append(omitted, client.GetMetadata().GetName())
			continue
		}
		if err := exportObject(list, kube.Clients.Encode(client)); err != nil {
			return nil, err
		}
	}
	return omitted, nil
}

func exportAll[M any, O kube.Object](list *printer.ListWriter, kind kube.Kind[M, O], all iter.Seq2[M, error]) error {
	for resource, err := range all {
		if err != nil {
			return fmt.Errorf("listing %s: %w", kind.Plural, err)
		}
		if err := exportObject(list, kind.Encode(resource)); err != nil {
			return err
		}
	}
	return nil
}

func exportObject(list *printer.ListWriter, object kube.Object) error {
	// A resource version means nothing on another server, and would make two exports of the same records differ.
	object.SetResourceVersion("")
	return list.Add(object)
}
